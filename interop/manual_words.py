"""A meter of each family as literal register words, and what they mean. Both are from the manuals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Meter:
    address: int
    # Words by the address of the first. Every other register reads 0.
    words: dict[int, list[int]]
    readings: dict[str, float]
    # What 000Bh gives when it is read alone.
    code: int | None = None
    byte_addressed: bool = False
    # What function 03 reads, on a meter where that differs from function 04.
    holding: dict[int, list[int]] | None = None


METERS = {
    "em540": Meter(
        address=1,
        code=1760,
        words={
            0x0000: [0x08FD, 0x0000],  # V L1-N, 2301
            0x000A: [0x0FA5, 0x0000],  # V L3-L1, 4005
            0x000C: [0x1170, 0x0001],  # A L1, 70000
            0x0028: [0xCFC7, 0xFFFF],  # W sys, -12345
            0x0031: [0xFC4A, 0x0001, 0x01F3],  # PF sys -950, sequence right, 49.9 Hz
            0x0046: [0x007B, 0x0000],  # kWh (+) t1, 123
            0x0075: [0x03B6],  # PF sys, lagging
            0x0079: [0x0001],  # inductive
            0x008A: [0x00FA, 0x0000],  # THD V L1-N, 250
            0x0306: [0x0001],  # alarm
            0x0500: [0x0002, 0x0000, 0x0001, 0x0000],  # kWh (+), 2^32 + 2 Wh
            0x051C: [0x86A0, 0x0001, 0x0000, 0x0000],  # kWh (-), 100000 Wh
            0x053C: [0xC2F1, 0x0000],  # Hz, 49905
        },
        readings={
            'meter_phase_voltage_volts{phase="L1"}': 230.1,
            'meter_line_voltage_volts{line="L3-L1"}': 400.5,
            'meter_phase_current_amperes{phase="L1"}': 70,
            "meter_active_power_watts": -1234.5,
            "meter_power_factor_ratio": 0.95,
            "meter_phase_sequence_ok": 1,
            'meter_tariff_active_energy_imported_watthours_total{tariff="1"}': 12300,
            'meter_phase_voltage_thd_ratio{phase="L1"}': 0.025,
            'meter_alarm_active{alarm="1"}': 1,
            "meter_active_energy_imported_watthours_total": 4294967298,
            "meter_active_energy_exported_watthours_total": 100000,
            "meter_frequency_hertz": 49.905,
        },
    ),
    "wm15": Meter(
        address=2,
        code=1680,
        words={
            0x0002: [0x04B3, 0x0000],  # V L2-N, 1203
            0x0028: [0x3039, 0x0000],  # W sys, 12345
            0x0032: [0xFFFF],  # sequence L1-L3-L2
            0x0500: [0xD687, 0x0012, 0x0000, 0x0000],  # kWh (+), 1234567 Wh
        },
        readings={
            'meter_phase_voltage_volts{phase="L2"}': 120.3,
            "meter_active_power_watts": 1234.5,
            "meter_phase_sequence_ok": 0,
            "meter_active_energy_imported_watthours_total": 1234567,
        },
    ),
    "wm50": Meter(
        address=3,
        code=99,
        words={
            0x0050: [0x199A, 0x4366],  # V L1-N, 230.1
            0x006E: [0x4000, 0x461C],  # W sys, 10000
            0x0086: [0x0000, 0xBF40],  # PF sys, -0.75: leading
            0x008E: [0x0000, 0x3F80],  # sequence, +1
            0x0500: [0x4240, 0x000F, 0x0000, 0x0000],  # kWh+, 1000000 Wh
            0x0520: [0x00E6, 0x0000, 0x0000, 0x0000],  # 230: two hours and 30 minutes
            0x4000: [0x0004],  # alarm 3
        },
        readings={
            'meter_phase_voltage_volts{phase="L1"}': 230.1,
            "meter_active_power_watts": 10000,
            "meter_power_factor_ratio": 0.75,
            "meter_power_factor_leading": 1,
            "meter_phase_sequence_ok": 1,
            "meter_active_energy_imported_watthours_total": 1000000,
            "meter_run_seconds_total": 9000,
            'meter_alarm_active{alarm="2"}': 0,
            'meter_alarm_active{alarm="3"}': 1,
        },
    ),
    "wm14-advanced": Meter(
        address=4,
        words={
            0x0000: [0x8000, 0x4367],  # V L1-N, 231.5
            0x000A: [0x0000, 0x43C8],  # V L3-L1, 400
            0x0026: [0x0000, 0xBF80],  # sequence, -1: right on this family
            0x0056: [0x0BFC, 0x0000],  # kWh, 3068
            0x00D3: [39],  # WM14 Advanced AV5
            0x00F5: [0x8000],  # alarm 16
        },
        readings={
            'meter_phase_voltage_volts{phase="L1"}': 231.5,
            'meter_line_voltage_volts{line="L3-L1"}': 400,
            "meter_phase_sequence_ok": 1,
            "meter_active_energy_imported_watthours_total": 306800,
            'meter_alarm_active{alarm="16"}': 1,
        },
    ),
    # `dat` is A, so each word has its low byte first.
    "wm14-basic": Meter(
        address=5,
        code=0x001D,
        byte_addressed=True,
        words={
            0x027E: [0x0100],  # voltage alarm
            0x0280: [0x9808, 0xDF05],  # V L1-N 2200, A L1 1503
            0x02B8: [0xF501],  # Hz, 501
            0x02C6: [0xFC0B, 0x0000],  # kWh, 3068
            0x1082: [0x0F00, 0x0500],  # VT 1.5, CT 5
            0x1094: [0x0100],  # 3P.n
        },
        readings={
            'meter_alarm_active{alarm="voltage"}': 1,
            'meter_alarm_active{alarm="current"}': 0,
            'meter_phase_voltage_volts{phase="L1"}': 330,
            'meter_phase_current_amperes{phase="L1"}': 7.515,
            "meter_frequency_hertz": 50.1,
            "meter_active_energy_imported_watthours_total": 306800,
        },
    ),
}

# For the example of a user's own profile: floats with the high word first, energy in kWh.
SDM630 = Meter(
    address=7,
    holding={0x000A: [0x4040, 0x0000]},  # system 3: three phases and neutral
    words={
        0x0000: [0x4366, 0x199A],  # V L1-N, 230.1
        0x000A: [0x3F80, 0x0000],  # A L3, 1: taken for the system, it would mean one phase
        0x0034: [0xC4BB, 0x8000],  # W, -1500
        0x0046: [0x4248, 0x0000],  # Hz, 50
        0x0048: [0x449A, 0x5000],  # import, 1234.5 kWh
    },
    readings={
        'meter_phase_voltage_volts{phase="L1"}': 230.1,
        'meter_phase_current_amperes{phase="L3"}': 1,
        "meter_active_power_watts": -1500,
        "meter_frequency_hertz": 50,
        "meter_active_energy_imported_watthours_total": 1234500,
    },
)
