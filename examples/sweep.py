"""A sweep over two settings. Run it again with more seeds, and only those are computed."""

import mecjax

mecjax.run(
    seeds=32,
    policies=["posc", "stsc", "optimum"],
    grid={"system.edge_hz": ["10 MHz", "100 MHz", "1 GHz"], "system.theta": [1e7, 2e7]},
    out="results/sweep",
)

for row in mecjax.load_results("results/sweep").summary().to_pylist():
    print(
        f"F = {row['system.edge_hz'] / 1e6:4.0f} MHz, theta = {row['system.theta']:.0e}, "
        f"{row['policy']:<7} {row['share_of_optimum']:.1%} of the optimum"
    )
