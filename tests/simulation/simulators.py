"""Simulators for the tests of execution."""

import os
import sys
import time
from pathlib import Path

import ciw
import psutil
import simpy

import ppl_sim as ps


def simpy_queue(rate, rng):
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer():
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential(1 / 15))

    def arrivals():
        for _ in range(50):
            yield env.timeout(rng.exponential(1 / rate))
            env.process(customer())

    env.process(arrivals())
    env.run()
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"wait": sum(waits) / len(waits), "end": env.now}


def ciw_queue(rate, seed):
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate)],
        service_distributions=[ciw.dists.Exponential(15)],
        number_of_servers=[1],
    )
    queue = ciw.Simulation(network)
    queue.simulate_until_max_customers(100)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return sum(record.waiting_time for record in queue.get_all_records())


PROGRAM = """
import json, os, random, sys, time
given = json.load(sys.stdin)
time.sleep(float(os.environ.get("PAUSE", 0)))
print(json.dumps({"y": random.Random(given["seed"]).expovariate(float(sys.argv[1]))}))
"""
SIMULATORS = {
    "simpy": simpy_queue,
    "ciw": ciw_queue,
    "program": ps.Command([sys.executable, "-S", "-c", PROGRAM, "{rate}"]),
}


def logging(path, then):
    """Writes a line to a file at each run, from whichever process makes it."""

    def simulator(rate, rng):
        value = then(rate, rng)
        with open(path, "a") as log:
            log.write(f"{os.getpid()}\n")
        return value

    return simulator


def lines(path):
    return Path(path).read_text().split() if Path(path).exists() else []


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def gone(pids):
    def alive(pid):
        try:
            return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, set(pids)))
