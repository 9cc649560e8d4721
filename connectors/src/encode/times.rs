//! Keeps the text of recent times. The keys of a fleet mostly share them, and each record's time
//! was the forecast time of the one before.

use foreflow_operators::Time;

use super::padded::Padded;
use super::piece::Short;
use crate::timestamp::write_time;

#[derive(Clone, Debug)]
pub(super) struct Times {
    quote: &'static [u8],
    slots: Box<[Slot; 1024]>,
    scratch: Vec<u8>,
}

/// The bits of a time, whether it is a date, and its text, in one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Slot((u64, bool), Short);

impl Times {
    /// Dates will be written between `quote`s.
    pub(super) fn new(quote: &'static [u8]) -> Times {
        let slots = Box::new([Slot((f64::NAN.to_bits(), false), Short::default()); 1024]);
        Times { quote, slots, scratch: Vec::new() }
    }

    #[inline(always)]
    pub(super) fn write(&mut self, time: Time, bytes: &mut Vec<u8>) {
        self.text(&time).append(bytes);
    }

    #[inline(always)]
    pub(super) fn text(&mut self, time: &Time) -> &Short {
        let (bits, is_date) = match *time {
            Time::Instant(nanos) => (nanos as u64, true),
            _ => (time.magnitude().to_bits(), false),
        };
        let slot = &mut self.slots[(bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 54) as usize];
        if slot.0 != (bits, is_date) {
            *slot = Slot((bits, is_date), spell(time, self.quote, &mut self.scratch));
        }
        &slot.1
    }
}

#[cold]
#[inline(never)]
fn spell(time: &Time, quote: &[u8], scratch: &mut Vec<u8>) -> Short {
    scratch.clear();
    write_time(*time, quote, scratch);
    Short::new(scratch)
}
