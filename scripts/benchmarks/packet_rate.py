"""The highest rate of small packets that crosses Abilene coast to coast, through three scattered instances."""

from statistics import median

import chainshift
from scripts.benchmarks.abilene import scenario

PLACES = {"fw": "Denver", "nat": "Houston", "ids": "Chicago"}
# Each offered rate is a tenth above the last, until two in a row are too much.
OFFERED = [round(3000 * 1.1**step) for step in range(36)]
# Buffers hold seconds of packets, so a short overload shows as a queue before it shows as loss.
LONGEST_QUEUE_MS = 100


def scatter(lab):
    for instance in lab.status()["instances"]:
        if instance["server"] != PLACES[instance["function"]]:
            lab.migrate(instance["id"], PLACES[instance["function"]])


def carried(lab, rate, seconds):
    """What the slower host managed to send each second; 0 if a packet was lost, or a queue stood at the end."""
    longest = lab.status()["requests"][0]["delay"] + LONGEST_QUEUE_MS
    with lab.traffic("coast", rate=rate, seconds=seconds, samples=True) as traffic:
        traffic.wait()
    ways = (traffic.forward, traffic.backward)
    if any(way.lost or median(sample.delay for sample in way.samples[-way.sent // 4 :]) > longest for way in ways):
        return 0
    return round(min(way.sent for way in ways) / seconds)


def run(seconds=2):
    with chainshift.Lab(scenario(), paused=True) as lab:
        scatter(lab)
        rates = {}
        for rate in OFFERED:
            rates[rate] = carried(lab, rate, seconds)
            if list(rates.values())[-2:] == [0, 0]:
                break
    return {"packets_per_second": max(rates.values()), "by_offered_rate": rates}
