"""Result cubes, and their files."""
