"""Locate the shipped fault from one end and from both, then feed it to the relay as a stream."""

import gridlane as gl

record = gl.read_comtrade("line-fault")
settings = gl.read_relay_settings("line-fault")

print("one end:  ", gl.relay(record, settings))
print("both ends:", gl.relay(record, settings, remote=gl.read_comtrade("line-fault-remote")))

stream = gl.RelayStream(settings, sample_rate=4000, nominal_frequency=50)
for sample in record.analog.T:
    event = stream.push(1e3 * sample[:3], sample[3:])  # the record's voltages are in kV
    if event.zone:
        print(f"streamed:  zone {event.zone} trips at {event.trip_s:.4f} s")
        break
