"""pandapipes solves a network forward, with its heat. It needs an older pandas than steamspec.

python pandapipes_peer.py NETWORK.json   prints the seconds of a warm solve
"""

import sys
import time

import pandapipes

network, seconds = pandapipes.from_json(sys.argv[1]), []
for _ in range(4):
    began = time.perf_counter()
    pandapipes.pipeflow(network, mode="sequential", iter=100)
    seconds.append(time.perf_counter() - began)
print(min(seconds[1:]))
