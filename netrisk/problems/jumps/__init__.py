"""Events that take several big jumps (Chen, Blanchet, Rhee and Zwart)."""
