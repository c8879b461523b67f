import random
import re

import numpy as np

from tecproc.formats.rinex.fields import field_end, integer, words_of


def test_fields_of_any_length_and_damage_are_read_as_python_reads_them():
    rng = random.Random(0)
    for _ in range(5000):
        field = bytearray(rng.choice([b"", b"-"]) + bytes(rng.choices(b"0123456789", k=19)))
        del field[rng.randrange(21) :]
        if field and rng.random() < 0.4:
            field[rng.randrange(len(field))] = rng.choice(b"\0\t!&-/:\x7f\x80\xa0\xb5\xff")
        line = b"1 " + field + rng.choice([b"", b" 7", b" 123456789"])
        text = np.frombuffer(line + rng.choice([b"", b"\n", b"\r\n12345678"]), np.uint8)
        where, stop = (text, words_of(text), 2, len(line)), 2 + len(field)
        expected = (int(field), stop) if re.fullmatch(rb"-?\d{1,17}", field) else (0, -1)
        assert integer(*where) == expected, line
        assert field_end(*where) == stop, line
