"""One gradient of the reference sea lion likelihood: resight, hand-written NumPyro, and PyTensor's `scan`.

uv run --group benchmarks python -m benchmarks.timing.gradient
"""

import json

import jax
from benchmarks.common import SEA_LIONS, seconds_each
from references import sea_lion_truth
from sealion_numpyro import at_truth, make_likelihood
from sealion_scan import compile_gradient
from inside import likelihood_of, vector_of

import resight as rs

model = rs.load_model("sealion_classes_zib", rs.read_study(SEA_LIONS))
x = vector_of(model, sea_lion_truth())
likelihood, truth = make_likelihood(SEA_LIONS)[0], at_truth(json.loads((SEA_LIONS / "truth.json").read_text()))
truth = jax.tree.map(jax.numpy.asarray, truth)
jitted = jax.jit(jax.value_and_grad(lambda values: likelihood(**values)))
tools = {
    "resight": lambda: likelihood_of(model).density.program.value_and_gradient(x),
    "NumPyro": lambda: jax.block_until_ready(jitted(truth)),
}
tools["scan"] = compile_gradient(SEA_LIONS, truth)
times = {name: (float(function()[0]), seconds_each(function)) for name, function in tools.items()}
for name, (value, seconds) in times.items():
    print(f"{name:8} log-likelihood {value:.5f}  {seconds * 1e6:7.0f} µs  {seconds / times['resight'][1]:5.1f} ×")
