//! A time zone, as a table of its offsets.
//!
//! Every observation needs its local time. chrono-tz builds a date and searches for each, so its
//! offsets are copied once into a table that a time indexes directly.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::Tz;

use crate::record::time::{DAY, SECOND};

/// The days since 1970 between which any zone's offset changes: from 1830 to 2101.
const CHANGING: std::ops::Range<i64> = -51_135..47_847;

/// A time without this many low bits numbers its page of the index. A page is about 52 days.
const PAGE_BITS: u32 = 52;

/// A time zone. Local times are nanoseconds since 1970-01-01 00:00 on the zone's clock.
#[derive(Clone, Default)]
pub(crate) struct Zone(Option<Arc<Table>>);

struct Table {
    name: &'static str,
    id: u32,
    /// Each offset, after the last instant at which it holds.
    offsets: Vec<(i64, i64)>,
    /// For each page, the place of its first offset.
    index: Vec<u16>,
}

impl Zone {
    pub(crate) const UTC: &'static Zone = &Zone(None);

    /// The zone with this IANA name.
    pub(crate) fn named(name: &str) -> Option<Zone> {
        let zone: Tz = name.parse().ok()?;
        if zone == Tz::UTC {
            return Some(Zone(None));
        }
        let offset_at = |seconds: i64| {
            let time = DateTime::from_timestamp_nanos(seconds * SECOND).naive_utc();
            i64::from(zone.offset_from_utc_datetime(&time).fix().local_minus_utc()) * SECOND
        };
        let (mut offsets, mut offset) = (Vec::new(), offset_at(CHANGING.start * 86_400));
        for end in CHANGING.map(|day| day * 86_400) {
            while offset_at(end) != offset {
                let (mut before, mut after) = (end - 86_400, end);
                if let Some((last, _)) = offsets.last() {
                    before = before.max((last + 1) / SECOND);
                }
                while after - before > 1 {
                    let middle = before.midpoint(after);
                    *(if offset_at(middle) == offset { &mut before } else { &mut after }) = middle;
                }
                offsets.push((after * SECOND - 1, offset));
                offset = offset_at(after);
            }
        }
        offsets.push((i64::MAX, offset));
        if offsets == [(i64::MAX, 0)] {
            return Some(Zone(None));
        }
        let place = |page: i64| offsets.partition_point(|(last, _)| *last < page << PAGE_BITS);
        let pages = i64::MIN >> PAGE_BITS..=i64::MAX >> PAGE_BITS;
        let index = pages.map(|page| place(page) as u16).collect();
        let id = crc32fast::hash(zone.name().as_bytes());
        Some(Zone(Some(Arc::new(Table { name: zone.name(), id, offsets, index }))))
    }

    /// A number that tells it from other zones, and is 0 for UTC. Checkpoints store it.
    pub(crate) fn id(&self) -> u32 {
        self.0.as_ref().map_or(0, |table| table.id)
    }

    #[inline(always)]
    pub(crate) fn is_utc(&self) -> bool {
        self.0.is_none()
    }

    /// How far its clock is ahead of UTC at an instant.
    #[inline(always)]
    pub(crate) fn offset(&self, instant: i64) -> i64 {
        self.lasting_offset(instant).1
    }

    /// The last instant until which the offset at an `instant` holds, and that offset.
    #[inline(always)]
    pub(crate) fn lasting_offset(&self, instant: i64) -> (i64, i64) {
        let Some(table) = &self.0 else { return (i64::MAX, 0) };
        let page = (instant >> PAGE_BITS) - (i64::MIN >> PAGE_BITS);
        let mut place = usize::from(table.index[page as usize]);
        while table.offsets[place].0 < instant {
            place += 1;
        }
        table.offsets[place]
    }

    #[inline(always)]
    pub(crate) fn local(&self, instant: i64) -> i64 {
        instant.saturating_add(self.offset(instant))
    }

    /// The first instant at which its clock shows `local`. A time that the clock skips is moved
    /// forward by the length of the change.
    #[inline]
    pub(crate) fn instant(&self, local: i64) -> Option<i64> {
        let before = self.offset(local.saturating_sub(DAY));
        let first = local.checked_sub(before)?;
        let after = self.offset(first);
        let second = local.checked_sub(after)?;
        Some(if after == before || self.offset(second) != after { first } else { second })
    }
}

impl fmt::Debug for Zone {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.as_ref().map_or("UTC", |table| table.name))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn local_times_and_instants_agree_with_chrono_tz() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        let names = "Europe/Madrid America/Sao_Paulo Australia/Lord_Howe Pacific/Apia Asia/Manila \
            Africa/Casablanca Asia/Kolkata Etc/GMT-2 UTC";
        for name in names.split(' ') {
            let (zone, tz) = (Zone::named(name).unwrap(), name.parse::<Tz>().unwrap());
            let changes = zone.0.iter().flat_map(|table| table.offsets.iter().rev().skip(1));
            let near = changes.flat_map(|(last, _)| (-4..=4).map(move |n| last + 1 + n * DAY / 48));
            let anywhere = (0..2000).map(|_| random.random_range(-9e18 as i64..9e18 as i64));
            for instant in near.flat_map(|at| [at - 1, at]).chain(anywhere) {
                let local = tz.timestamp_nanos(instant).naive_local();
                assert_eq!(Some(zone.local(instant)), local.and_utc().timestamp_nanos_opt());
                let first = tz.from_local_datetime(&local).earliest().unwrap();
                assert_eq!(
                    zone.instant(zone.local(instant)),
                    first.timestamp_nanos_opt(),
                    "{name}"
                );
            }
        }
    }
}
