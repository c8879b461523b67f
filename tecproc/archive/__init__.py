"""The versioned archive: schema, writing, views and the intake driver."""
