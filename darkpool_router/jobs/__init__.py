"""What each command does. A job joins readers, pools and reports, and returns a result."""
