"""A settings file to fill in, made from what a record shows."""

from gridlane._errors import InputError, printable
from gridlane._io.settings import FORMAT_VERSION
from gridlane._relay.channels import CURRENT, VOLTAGE, Quantity, find_channels
from gridlane._relay.record import Record

_TEMPLATE = """\
# Relay settings. Remove the # before the line's three keys, and put in your own values.
version = {version}

# line_length_km = 100.0
# z1_ohm_per_km = [0.03, 0.33]    # R, X of the positive sequence, in primary ohms
# z0_ohm_per_km = [0.25, 1.05]    # and of the zero sequence

# Phases A, B and C, as names or as numbers from the list below.
{voltage}
{current}

# Optional:
# c1_nf_per_km = 11.0             # capacitances improve the distance on long lines
# c0_nf_per_km = 7.5
# nominal_frequency_hz = 50.0
# voltage_ratio = "400000/100"    # these two replace the record's own ratios
# current_ratio = "2000/1"
# invert_currents = true          # if the currents are positive from the line into the bus

# These are the default zones. Any that you give replace them all.
# [[zone]]
# reach = 0.8                     # of the line's impedance
# shape = "mho"                   # or "quadrilateral", with resistive_reach = 0.5
# [[zone]]
# reach = 1.2
# delay_s = 0.3

# The record's analog channels:
{channels}"""


def found_channels(record: Record, quantity: Quantity) -> list[int]:
    """The rows that the relay would take unasked; none if that is ambiguous."""
    try:
        return find_channels(record, quantity)
    except InputError:
        return []


def settings_template(record: Record) -> str:
    """The line's data are commented out, so that the example values cannot be used by mistake."""

    def choice(quantity: Quantity) -> str:
        if rows := found_channels(record, quantity):
            return f"{quantity.name}_channels = {[row + 1 for row in rows]}"
        return f"# {quantity.name}_channels = [1, 2, 3]    # needed: the record does not tell"

    labels = zip(record.analog_names, record.analog_units, strict=True)
    channels = (f"# {n:3}  {name}  ({unit})" for n, (name, unit) in enumerate(labels, 1))
    return _TEMPLATE.format(
        version=FORMAT_VERSION,
        voltage=choice(VOLTAGE),
        current=choice(CURRENT),
        channels="".join(f"{printable(line)}\n" for line in channels),
    )
