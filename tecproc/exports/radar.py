"""The CSV of a radar's corrections."""

from tecproc.exports.samples import SampleFile, write_samples

require_free = SampleFile("corrections", b"time_utc,time_gps,target,pass,status,").require_free
write_corrections = write_samples
