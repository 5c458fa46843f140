"""The built-in machine-element models."""

from explorer.models.belt_drive import belt_drive
from explorer.models.belt_splice import belt_splice
from explorer.models.cam_plate import cam_plate
from explorer.models.rope_splice import rope_splice
from explorer.models.spiral_cleaner import spiral_cleaner

__all__ = ["belt_drive", "belt_splice", "cam_plate", "rope_splice", "spiral_cleaner"]
