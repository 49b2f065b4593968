"""Where the points lie: what a support costs a bound, better supports, and proofs."""
