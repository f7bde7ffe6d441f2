"""Price one slot: five users, two cached programs of three."""

import mecjax

system = mecjax.System(edge_hz=1e8)
users = mecjax.Users(
    program=[0, 0, 1, 1, 2],
    data_bits=[4e6, 6e6, 2e6, 8e6, 5e6],
    cycles_per_bit=[1000, 1500, 900, 1800, 1200],
    cpu_hz=[1e6, 3e6, 2e6, 0.8e6, 2.5e6],
    snr=[2000, 500, 8000, 1200, 300],
)
result = mecjax.solve_slot(system, users, cached=[True, True, False], popularity=[0.4, 0.4, 0.2])
costs = mecjax.user_costs(system, users, result.prices, result.offload)

print(mecjax.Status(int(result.status)).message)
print("Prices:  ", result.prices)
print("Payments:", result.payments)
print("Offload: ", result.offload)
print("Delay, s:", costs.delay)
