"""Reads exports with other people's programs, offline. Runs where tecproc is not installed.

Usage: independent.py KIND=PATH ...; prints a JSON list with what was read from each.
"""

import json
import sys
from pathlib import Path

attempts = []


def refuse_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        attempts.append(arguments)
        raise OSError("no network in this test")


def ionex(path):
    from astropy.utils import iers
    from spinifex.ionospheric.ionex_parser import read_ionex
    from spinifex.ionospheric.tec_data import IonexOptions

    iers.conf.auto_download = False
    iers.conf.auto_max_age = None
    # By default it takes any file for UPC's, and lowers its RMS.
    maps = read_ionex(Path(path), options=IonexOptions(correct_uqrg_rms=False))
    arrays = {name: getattr(maps, name).tolist() for name in ("lats", "lons", "h", "tec", "rms")}
    return arrays | {"times": maps.times.isot.tolist()}


def bias_sinex(path):
    from gnssanalysis.gn_io.bia import read_bia

    table = read_bia(path).fillna({"SITE": ""})
    return table.astype({"BEGIN": str, "END": str}).to_dict("records")


def cf_complaints(path):
    from compliance_checker.cf.cf import CF1_11Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    results, errors = suite.run_all(suite.load_dataset(path), ["cf"])["cf"]
    passed, possible = (sum(result.value[n] for result in results) for n in (0, 1))
    # Checks that pass leave remarks too.
    failed = [result for result in results if result.value[0] < result.value[1]]
    messages = [text for result in failed for text in result.msgs] + list(map(str, errors.items()))
    return {"passed": passed, "possible": possible, "messages": messages}


if __name__ == "__main__":
    sys.addaudithook(refuse_network)
    readers = {"ionex": ionex, "bias-sinex": bias_sinex, "cf": cf_complaints}
    found = [readers[kind](path) for kind, path in (word.split("=", 1) for word in sys.argv[1:])]
    assert not attempts, attempts
    print(json.dumps(found))
