//! Any bytes give an error, or records that a fleet accounts for in full.
#![no_main]

use std::io::Read;
use std::time::Duration;

use foreflow_connectors::{Choices, Chunk, Decoder, Items, Sample, detect};
use foreflow_models::ModelSpec;
use foreflow_operators::{Aggregate, Fleet, FleetConfig, Layout};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut text, itemised) = (data.to_vec(), data.starts_with(b"["));
    if itemised {
        text.clear();
        Items::new(data).read_to_end(&mut text).ok();
    }
    let choices = Choices::default();
    let Ok((sample, start)) = Sample::of_text(&text, itemised, &choices) else { return };
    let syntax = sample.syntax.clone();
    let Ok(detected) = detect("input", sample, &choices, None, &mut || None) else { return };
    let layout = Layout::new(&detected.targets).expect("targets are distinct, and there are some");
    let mut decoder = Decoder::new("input", syntax, detected.schema, layout.columns(), &choices);
    let Ok(decoded) = decoder.chunk(&Chunk::of(text.split_off(start)), false) else { return };

    let mut config = FleetConfig::new(layout, &ModelSpec::new("last-value"))
        .expect("it fits any layout")
        .with_lateness(Duration::from_secs(data.len() as u64 & 2));
    if data.len() & 1 == 1 {
        let resampled = config.with_resampling(Duration::from_secs(2), &[Aggregate::Increase], 2);
        config = resampled.expect("these are within the limits");
    }
    let (mut fleet, read) = (Fleet::new(config), decoded.observations.len() as u64);
    let rejects = [fleet.learn(&[decoded.observations]).1, fleet.flush().1].concat();
    assert_eq!(fleet.counts().accepted + fleet.counts().missing + rejects.len() as u64, read);
});
