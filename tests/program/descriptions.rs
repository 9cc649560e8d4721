//! `inspect --key` speaks of the user's columns and of the key's own step.

use crate::support::{Place, reading};

#[test]
fn a_lag_is_in_the_unit_of_the_keys_step() {
    let hours = (0..20).map(|hour| format!("2024-01-01T{hour:02}:00:00Z"));
    // The first of January 2024 is a Monday.
    let weekdays = (1..=31).filter(|day| (day - 1) % 7 < 5).map(|day| format!("2024-01-{day:02}"));
    let quarters = (0..20).map(|at| format!("{}-{:02}-01", 2000 + at / 4, 1 + at % 4 * 3));
    let counts = (0..20).map(|count| count.to_string());
    for (times, lag) in [
        (Vec::from_iter(hours), "2 hours"),
        (Vec::from_iter(weekdays), "2 business days"),
        (Vec::from_iter(quarters), "6 months"),
        (Vec::from_iter(counts), "2 steps"),
    ] {
        let place = Place::new();
        let row = |(at, time)| format!("{time},a,{},{}\n", reading(0, at), reading(1, at));
        let rows = String::from_iter(times.iter().enumerate().map(row));
        place.write("in.csv", format!("time,key,price,sales\n{rows}"));
        let model = "--model epl-krls --set dimension=2 --set delay=2";
        place.ok(&format!("run in.csv --state state --targets sales --inputs price {model}"));
        let text = place.ok("inspect state --key a").stdout;
        for column in ["sales", "price"] {
            let sentence = format!("{column}: the model reads its values now and {lag} ago");
            assert!(text.contains(&sentence), "{text}");
        }
        assert!(text.contains("if sales is near "), "{text}");
    }
}
