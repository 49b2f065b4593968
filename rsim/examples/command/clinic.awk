# Patients are booked one slot apart. The file has each one's consultation time, under a header.
NR > 1 {
    total += wait
    wait += $1 - slot
    if (wait < 0) wait = 0
}
END { printf "%.17g\n", total / (NR - 1) }
