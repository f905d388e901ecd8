from controller.live.events import EventLog


def test_a_large_slot_pushes_out_only_events_about_single_requests():
    log = EventLog()
    log.add("admitted", "the first")
    log.warn("move_failed", "rolled back")
    for number in range(5000):
        log.add("admitted", f"r{number}")
    log.add("slot", "applied")
    log.add("ended", "the last")
    kept = log.after(0)
    assert [event.text for event in kept] == [
        "rolled back",
        *(f"r{n}" for n in range(3001, 5000)),
        "applied",
        "the last",
    ]
    assert log.after(kept[-3].number) == kept[-2:] and log.after(log.latest) == []
