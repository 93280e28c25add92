//! A drive as awkward as a real one, on the ABB Drives profile or on CiA 402. It also notes what
//! the bus did to it.

use isobar_field::Failure;

const FULL_SPEED: f64 = 20_000.0;
const NOMINAL_RPM: f64 = 1500.0;
pub const ON: u16 = 0x047F;
const FLYING: f64 = 0.35;
const WATCHDOG_S: f64 = 3.0;

/// Something that a write did.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Deed {
    /// At this reference, so long after it last stopped.
    Started {
        reference: f64,
        rested_s: f64,
    },
    Stopped {
        ran_s: f64,
    },
    /// While it ran under the bus.
    Moved {
        from: f64,
        to: f64,
    },
    Reset,
    /// Its power was taken off while it turned, so its check valve slammed.
    Coasted,
}

#[derive(Debug, Clone, Default)]
pub struct Drive {
    pub now_s: f64,
    pub speed: f64,
    /// From rest to nominal speed. Zero is a contactor.
    pub ramp_s: f64,
    /// It keeps both through hand mode and faults.
    pub control_word: u16,
    pub reference: f64,
    /// The speed set at its panel.
    pub hand: Option<f64>,
    pub is_tripped: bool,
    /// The cause of its trip is still there, so a reset does nothing.
    pub has_cause: bool,
    /// It starts only once it has seen off. A plain drive restarts by itself instead.
    pub is_inhibited: bool,
    pub is_plain: bool,
    pub refuses_reference: bool,
    pub written_s: Option<f64>,
    pub watchdog_trips: u32,
    pub is_on: bool,
    pub started_s: f64,
    pub stopped_s: f64,
    pub deeds: Vec<(f64, Deed)>,
    pub is_cia_402: bool,
    /// Someone has pressed its STOP key, and it has not run since.
    pub shows_stop_key: bool,
    pub has_no_mains: bool,
    /// What its speed reads at nominal speed, where that is not the reference's scale.
    pub speed_scale: Option<f64>,
    /// A selector has put it under its second place of control, which leaves bit 9 set.
    pub is_under_ext2: bool,
    /// It is told to run and stands still, with no fault.
    pub is_asleep: bool,
    /// How long it bears having no write, where that is not the usual.
    pub watchdog_s: Option<f64>,
}

impl Drive {
    pub fn running(speed: f64) -> Self {
        Self {
            speed,
            reference: speed,
            control_word: ON,
            is_on: true,
            ramp_s: 30.0,
            ..Self::default()
        }
    }

    pub fn trip(&mut self) {
        (self.is_tripped, self.is_inhibited) = (true, !self.is_plain);
        self.switch();
    }

    pub fn press_stop(&mut self) {
        (self.is_inhibited, self.shows_stop_key) = (true, true);
        self.switch();
    }

    pub fn lose_power(&mut self) {
        (self.control_word, self.reference, self.written_s) = (0, 0.0, None);
        self.is_inhibited = !self.is_plain;
        self.switch();
    }

    /// Returns whether it has started or stopped, and how long after it last did.
    fn switch(&mut self) -> Option<f64> {
        let on_bits = if self.is_cia_402 { 0x0F } else { 1 };
        let is_told = self.control_word & on_bits == on_bits && !self.is_inhibited;
        let is_told = self.hand.map_or(is_told, |speed| speed > 0.0) && !self.has_no_mains;
        let was_on = std::mem::replace(&mut self.is_on, is_told && !self.is_tripped);
        match (was_on, self.is_on) {
            (false, true) => {
                (self.started_s, self.shows_stop_key, self.is_asleep) = (self.now_s, false, false);
                Some(self.now_s - self.stopped_s)
            }
            (true, false) => {
                self.stopped_s = self.now_s;
                Some(self.now_s - self.started_s)
            }
            _ => None,
        }
    }

    pub fn advance(&mut self, now_s: f64) {
        // A pump that the panel lets go again while it still turns fast has not stopped at all.
        let started_s = self.started_s;
        if self.switch().is_some() && self.is_on && self.speed > FLYING {
            self.started_s = started_s;
        }
        let reach = if self.ramp_s > 0.0 {
            (now_s - self.now_s) / self.ramp_s
        } else {
            2.0
        };
        let wanted = if self.is_on && !self.is_asleep {
            self.hand.unwrap_or(self.reference)
        } else {
            0.0
        };
        (self.speed, self.now_s) = (wanted.clamp(self.speed - reach, self.speed + reach), now_s);
        let is_starved = self
            .written_s
            .is_some_and(|written_s| now_s - written_s > self.watchdog_s.unwrap_or(WATCHDOG_S));
        if is_starved && self.hand.is_none() {
            // It stops, and shows no fault by the time that it can be read again.
            self.written_s = None;
            self.watchdog_trips += 1;
            (self.is_inhibited, self.control_word) = (
                !self.is_plain,
                self.control_word & !u16::from(self.is_plain),
            );
            self.switch();
        }
    }

    /// Holding registers, by their address on the wire.
    pub fn read(&self, address: u16) -> Option<u16> {
        if self.is_cia_402 {
            return self.read_cia_402(address);
        }
        let ready = !self.is_tripped && !self.is_inhibited;
        let status = u16::from(ready)
            | u16::from(self.is_tripped) << 3
            | u16::from(self.hand.is_none() || self.is_under_ext2) << 9
            | u16::from(self.is_under_ext2) << 11;
        let raw = |speed: f64| (speed * FULL_SPEED).round() as u16;
        [
            self.control_word,
            raw(self.reference),
            0,
            status,
            (self.speed * self.speed_scale.unwrap_or(FULL_SPEED)).round() as u16,
        ]
        .get(usize::from(address))
        .copied()
    }

    fn read_cia_402(&self, address: u16) -> Option<u16> {
        let is_disabled = self.is_inhibited && !self.is_tripped;
        let bits = [
            (0, !self.is_inhibited && !self.is_tripped),
            (2, self.is_on),
            (3, self.is_tripped),
            (4, !self.has_no_mains),
            (6, is_disabled),
            (9, self.hand.is_none()),
            (14, self.shows_stop_key),
        ];
        match address {
            3201 => Some(
                bits.iter()
                    .map(|&(bit, is_set)| u16::from(is_set) << bit)
                    .sum(),
            ),
            8604 => Some((self.speed * NOMINAL_RPM).round() as u16),
            _ => None,
        }
    }

    pub fn write(&mut self, address: u16, word: u16) -> Result<(), Failure> {
        let address = match address {
            8501 => 0,
            8602 => 1,
            other => other,
        };
        if address == 1 && self.refuses_reference {
            return Err(Failure::Bad("Modbus exception 3".to_owned()));
        }
        self.written_s = Some(self.now_s);
        if address == 1 {
            let to = f64::from(word)
                / if self.is_cia_402 {
                    NOMINAL_RPM
                } else {
                    FULL_SPEED
                };
            let from = std::mem::replace(&mut self.reference, to);
            if self.is_on && self.hand.is_none() && to != from && to > 0.0 {
                self.deeds.push((self.now_s, Deed::Moved { from, to }));
            }
            return Ok(());
        }
        if word & !self.control_word & 0x80 != 0 {
            self.is_tripped &= self.has_cause;
            self.deeds.push((self.now_s, Deed::Reset));
        }
        self.control_word = word;
        // On CiA 402 only a shutdown ends an inhibit, and it takes the power off at once.
        let is_off = if self.is_cia_402 {
            word & 0x87 == 0x06
        } else {
            word & 1 == 0
        };
        if is_off && self.is_cia_402 && self.is_on && self.speed > 0.0 && self.hand.is_none() {
            self.deeds.push((self.now_s, Deed::Coasted));
        }
        self.is_inhibited &= self.is_tripped || self.has_no_mains || !is_off;
        let deed = self.switch().map(|since_s| match self.is_on {
            true => Deed::Started {
                reference: self.reference,
                rested_s: since_s,
            },
            false => Deed::Stopped { ran_s: since_s },
        });
        self.deeds.extend(deed.map(|deed| (self.now_s, deed)));
        Ok(())
    }

    pub fn starts(&self) -> impl Iterator<Item = f64> {
        let starts = self
            .deeds
            .iter()
            .filter(|deed| matches!(deed.1, Deed::Started { .. }));
        starts.map(|deed| deed.0)
    }

    pub fn resets(&self) -> usize {
        self.deeds
            .iter()
            .filter(|deed| deed.1 == Deed::Reset)
            .count()
    }
}
