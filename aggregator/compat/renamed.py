"""A checkpoint names the controller's classes and their attributes. These have been renamed since."""

CLASSES = {"RollCall": "Polling", "Outlook": "Prediction", "Requests": "PendingCommands"}
FORMAT_1_ATTRIBUTES = {"outlook": "prediction", "roll_call": "polling"}
