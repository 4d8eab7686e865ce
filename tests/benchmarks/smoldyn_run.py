"""One Smoldyn run of a synapse. `particles.py` starts this script under Python 3.10.

Arguments: the fields of a Synapse as JSON, a seed, and the file for the result.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import smoldyn

STEP = 0.1  # µs
END = 1000

# Receptors are immobile molecules on the far wall, and the other walls reflect.
MODEL = """
dim 3
random_seed {seed}
boundaries x 0 {cleft_width}
boundaries y 0 {face_width}
boundaries z 0 {face_width}
species free receptor bound
difc free {diffusivity}
time_start 0
time_stop {end}
time_step {step}
start_surface walls
action all both reflect
panel rect +x 0 0 0 {face_width} {face_width}
panel rect -x {cleft_width} 0 0 {face_width} {face_width} face
panel rect +y 0 0 0 {cleft_width} {face_width}
panel rect -y 0 {face_width} 0 {cleft_width} {face_width}
panel rect +z 0 0 0 {cleft_width} {face_width}
panel rect -z 0 0 {face_width} {cleft_width} {face_width}
end_surface
reaction bind free(fsoln) + receptor(front) -> bound(front) {association}
reaction unbind bound(front) -> free(fsoln) + receptor(front) {unbinding_rate}
reaction degrade free -> 0 {degradation_rate}
surface_mol {receptors} receptor(front) walls rect face
mol {molecules} free 1e-9 {centre} {centre}
output_files counts.txt
cmd N 100 molcount counts.txt
end_file
"""


def main():
    s, seed, result = json.loads(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    association = s["binding_rate"] * s["face_width"] ** 2 / s["receptors"]
    derived = {"association": association, "centre": s["face_width"] / 2}
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.txt")
        model.write_text(MODEL.format(seed=seed, step=STEP, end=END, **derived, **s))
        simulation = smoldyn.Simulation.fromFile(str(model), "qt")
        start = time.process_time()
        simulation.runSim()
        seconds = time.process_time() - start
        rows = [line.split() for line in Path(folder, "counts.txt").read_text().splitlines()]
    occupied = {round(float(row[0])): int(row[3]) for row in rows}
    result.write_text(json.dumps({"seconds": seconds, "occupied": list(occupied.items())}))


if __name__ == "__main__":
    main()
