"""The test rig: what an emulation needs and a deployment lacks, such as true meter readings."""
