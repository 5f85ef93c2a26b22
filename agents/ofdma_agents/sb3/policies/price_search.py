"""The constants of `PricedPolicy`'s search for a price, which its two forms share."""

# Each line nominates the best user that is not yet a candidate, by ln SNR + the first number × ln weight + the second
# × ln certainty. The higher the SNR, the more a weight counts against it.
SHORTLIST = ((2.0, 0.3), (1.0, 0.0), (6.0, 0.5), (40.0, 1.0))
SAMPLED_MCS = 5  # of each candidate, for the rough price
FINALISTS = 5  # options on each subchannel, for the closer price
ROUGH_ROUNDS, CLOSER_ROUNDS, LAST_ROUNDS = 6, 8, 10
REVISION = 3.0  # nats by which the closer price and the last may differ from the one before
DEARER = 1.5  # nats. The best option at a price this much higher is a finalist too, in case power runs short.
SHORTAGE = 1.5  # asking for too much is this many times worse than too little: a code fails under its threshold
CROWDED = 1.5  # budgets. If the winners ask for more than this, some must go without.
TRICKLE = 1e-7  # even splits, for a subchannel that asks for nothing
