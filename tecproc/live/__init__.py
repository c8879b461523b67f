"""TEC from real-time streams, using nothing later than the epoch that is published."""
