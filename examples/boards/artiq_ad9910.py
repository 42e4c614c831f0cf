"""An ARTIQ experiment that plays one compiled gate from the RAM of an Urukul channel.

    walshcompile compile examples/ad9910_ram.toml -o build
    artiq_run examples/boards/artiq_ad9910.py folder='"build"' gate='"staircase"'

It is written for ARTIQ 7 and 8, and needs no walshcompile on the ARTIQ host. The four channels of
an Urukul share their profile pins and I/O update, so the other three change profile with this one.
On ARTIQ 9, `set_profile` takes the channel too.
"""

import json
from pathlib import Path

from artiq.coredevice.ad9910 import RAM_DEST_POWASF
from artiq.experiment import (
    EnvExperiment,
    MHz,
    NumberValue,
    StringValue,
    at_mu,
    delay,
    delay_mu,
    kernel,
    now_mu,
    us,
)
from numpy import int32, int64

PROFILE_0 = 0x0E  # the register's address


class PlayGate(EnvExperiment):
    def build(self):
        self.setattr_device("core")
        self.setattr_argument("channel", StringValue("urukul0_ch0"))
        self.setattr_argument("folder", StringValue("build"))
        self.setattr_argument("gate", StringValue("x90"))
        self.setattr_argument("frequency", NumberValue(100 * MHz, unit="MHz"))
        self.setattr_argument("attenuation", NumberValue(10.0, unit="dB"))
        self.dds = self.get_device(self.channel)

    def prepare(self):
        folder = Path(self.folder)
        report = json.loads((folder / "report.json").read_text())["gates"][self.gate]
        if not report["passed"]:
            raise ValueError("the gate is over budget")
        if abs(4 * report["sample_rate_hz"] / self.dds.sysclk - 1) > 1e-9:
            raise ValueError("device.sample_rate must be a quarter of this channel's system clock")
        document = json.loads((folder / self.gate / "ram.json").read_text())
        self.profile = document["profile"]
        self.high, self.low = map(int32, document["profile_register"])
        self.words = [int32(word) for word in document["words"]]  # already in the order to send
        period = document["period_ticks"] / report["sample_rate_hz"]
        self.period_mu = int64(round(period / self.core.ref_period))

    @kernel
    def run(self):
        self.core.reset()
        self.dds.cpld.init()
        self.dds.init()
        self.dds.sw.off()
        self.dds.set_att(self.attenuation)
        self.load()

        self.dds.sw.on()
        delay(1 * us)
        self.play()
        delay(1 * us)  # the chip's own latency
        self.dds.sw.off()

    @kernel
    def load(self):
        self.dds.set_cfr1(ram_enable=0)
        self.dds.set_cfr2(matched_latency_enable=1)  # as the verdict assumes
        self.dds.set_frequency(self.frequency)
        self.dds.write64(PROFILE_0 + self.profile, self.high, self.low)
        self.dds.cpld.set_profile(self.profile)
        self.dds.cpld.io_update.pulse_mu(8)
        delay(2000 * us)  # slack for up to 1024 words
        self.dds.write_ram(self.words)
        self.dds.set_cfr1(ram_enable=1, ram_destination=RAM_DEST_POWASF)
        # Enabling the RAM plays it once, here with the switch off, and leaves it on its last zero.
        self.play()
        delay(10 * us)

    @kernel
    def play(self):
        start = now_mu()
        self.dds.cpld.io_update.pulse_mu(8)
        at_mu(start)
        delay_mu(self.period_mu)
