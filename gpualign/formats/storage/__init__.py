"""Disks and object stores."""
