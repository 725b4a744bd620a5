"""What is asked of the fleet: setpoints, peak events, the governor and live requests. No I/O."""
