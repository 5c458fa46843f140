"""The built-in machine-element models."""

from explorer.models.cam_plate import cam_plate

__all__ = ["cam_plate"]
