//! Whatever is read as a time must be read back the same from how it is written.
#![no_main]

use foreflow_connectors::{Calendar, DateOrder};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((options, Ok(text))) =
        data.split_first().map(|(first, rest)| (usize::from(*first), str::from_utf8(rest)))
    else {
        return;
    };
    let order =
        [None, Some(DateOrder::Dmy), Some(DateOrder::Mdy), Some(DateOrder::Ymd)][options % 4];
    let zone = ["", "America/Chicago", "Australia/Lord_Howe", "Pacific/Apia"][options / 4 % 4]
        .parse()
        .ok();
    if let Ok((time, _)) =
        (Calendar { order, packed: options & 16 != 0, zone, offset: None }).read(text)
    {
        assert_eq!(Calendar::default().read(&time.to_string()), Ok((time, 0)));
    }
});
