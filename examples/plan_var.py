"""Plan capacitor banks for a peak and a light load with outages, and see what a budget buys."""

import gridlane as gl

study = gl.read_study(
    {
        "network": "case30",
        "voltage_limits": [0.92, 1.05],
        "outages": [[6, 8], [1, 2], [27, 30], [10, 20]],
        "level": [
            {"name": "peak", "load_scale": 1.15},
            {"name": "night", "load_scale": 0.5, "weight": 3},
        ],
        "banks": {"candidates": 5, "size_mvar": 5, "max_capacitors": 6, "cost_per_bank": 150},
        "search": {"population": 20, "generations": 15},
    }
)
plan = gl.plan_var(study)
print(f"Proposed buses: {study.buses}")
print(plan)
print(plan.to_pandas().to_string(index=False))
print(f"The margin is least in this state: {plan.binding_state}")

front = plan.front.to_pandas()
for budget in (5000, 6000, 8000):
    affordable = front[front["cost"] <= budget]
    print(f"For {budget}, the largest loading can be {affordable['lambda_max'].max():.3f}")
