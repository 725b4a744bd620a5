"""`thermofleet capacity`: the largest bid that a fleet delivers, found by simulation."""
