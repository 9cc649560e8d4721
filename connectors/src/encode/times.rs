//! Keeps the text of recent times. The keys of a fleet mostly share them, and each record's time
//! was the forecast time of the one before.

use foreflow_operators::Time;

use super::piece::Short;
use crate::timestamp::write_time;

#[derive(Clone, Debug)]
pub(super) struct Times {
    quote: &'static [u8],
    slots: Box<[((u64, bool), Short); 1024]>,
    scratch: Vec<u8>,
}

impl Times {
    /// Dates will be written between `quote`s.
    pub(super) fn new(quote: &'static [u8]) -> Times {
        let slots = Box::new([((f64::NAN.to_bits(), false), Short::default()); 1024]);
        Times { quote, slots, scratch: Vec::new() }
    }

    #[inline(always)]
    pub(super) fn write(&mut self, time: Time, bytes: &mut Vec<u8>) {
        self.text(time).write(bytes);
    }

    #[inline(always)]
    pub(super) fn text(&mut self, time: Time) -> &Short {
        let (bits, is_date) = match time {
            Time::Instant(nanos) => (nanos as u64, true),
            _ => (time.magnitude().to_bits(), false),
        };
        let (known, text) =
            &mut self.slots[(bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 54) as usize];
        if *known != (bits, is_date) {
            std::hint::cold_path();
            self.scratch.clear();
            write_time(time, self.quote, &mut self.scratch);
            (*known, *text) = ((bits, is_date), Short::new(&self.scratch));
        }
        text
    }
}
