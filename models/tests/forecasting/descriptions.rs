//! What models say of themselves, in the user's words.

use std::time::Duration;

use foreflow_models::{Description, Lagged, Model, Scaled, Shape, Vocabulary, Window};

use crate::support::{noise, noisy_sine, spec};

fn hourly() -> Vocabulary {
    Vocabulary::default().with_names(["load", "wind"]).with_step(Duration::from_secs(3600))
}

fn build(words: &str, variates: usize) -> impl Model {
    spec(words).build(Shape::new(variates, 1).unwrap()).unwrap()
}

fn learned(mut model: impl Model, rows: impl Iterator<Item = [f64; 2]>) -> Description {
    let variates = model.shape().variates();
    rows.take(1500).for_each(|row| model.learn(&row[..variates]));
    model.describe_in(&hourly())
}

fn text(Description { embedding, rules, blend, .. }: Description) -> String {
    [embedding, rules, blend].concat().join("\n")
}

fn seasonal() -> impl Iterator<Item = [f64; 2]> {
    noisy_sine(24.0, 1).zip(noise(2)).map(|(load, wind)| [load, wind])
}

/// Each load is 100 plus 0.03 times the wind of some `hours` before, which is near 1,000.
fn driven(hours: usize) -> impl Iterator<Item = [f64; 2]> {
    let winds = || noise(3).map(|noise| 1000.0 + 100.0 * noise);
    winds().zip(winds().skip(hours)).map(|(before, wind)| [100.0 + 0.03 * before, wind])
}

/// The number that comes before a `phrase`.
fn number_before(text: &str, phrase: &str) -> f64 {
    let before = text.split_once(phrase).unwrap_or_else(|| panic!("{text}")).0;
    let mut words = before.rsplit(' ');
    let number: f64 = words.next().unwrap().parse().unwrap();
    if words.next() == Some("-") { -number } else { number }
}

#[test]
fn every_model_uses_names_durations_and_plain_numbers() {
    for model in [
        "auto",
        "fancfis",
        "fancfis form=published",
        "epl-krls",
        "epl-krls form=published",
        "rancfis",
        "ancfis-elm",
        "ancfis-online",
        "seasonal-naive",
    ] {
        let text = text(learned(build(model, 2), seasonal()));
        assert!(text.lines().all(|line| line.contains("load") || line.contains("wind")), "{text}");
        assert!(text.starts_with("load: "), "{text}");
        assert!(!text.contains("variate") && !text.contains("step"), "{text}");
        let has_exponent = |pair: &[u8]| pair[0].is_ascii_digit() && pair[1] == b'e';
        assert!(!text.as_bytes().windows(2).any(has_exponent), "{text}");
    }
}

#[test]
fn without_a_vocabulary_variates_are_numbered_and_steps_are_counted() {
    let mut model = build("seasonal-naive period=24", 1);
    model.learn(&[1.0]);
    assert_eq!(model.describe().embedding, ["variate 1: a season of 24 steps"]);
    assert_eq!(model.describe_in(&hourly()).embedding, ["load: a season of 1 day"]);
}

#[test]
fn a_linear_rule_gives_the_law_of_the_data_in_its_units() {
    let model =
        build("rancfis sets=1 dimension=1,2 delay=1 scale_min=80,400 scale_max=180,1600", 2);
    let rule = &learned(model, driven(2)).rules[0];
    assert!((number_before(rule, " × wind 1 hour ago") - 0.03).abs() < 0.002, "{rule}");
    assert!(number_before(rule, " × wind now").abs() < 0.002, "{rule}");
    let constant = rule.split_once("the next load is ").unwrap().1.split(' ').next().unwrap();
    assert!((constant.parse::<f64>().unwrap() - 100.0).abs() < 5.0, "{rule}");
}

#[test]
fn the_weight_of_an_input_is_in_the_units_of_the_data() {
    for rule in learned(build("fancfis", 2), driven(1)).rules {
        let weight = number_before(&rule, " × the last change in wind");
        assert!((weight - 0.03).abs() < 0.005, "{rule}");
    }
}

#[test]
fn the_centre_of_a_rule_has_each_value_at_its_own_lag() {
    // Both rise by 10 a step, so at any centre an older value is the lower.
    let rising = || (0..400).map(|step| f64::from(10 * step)).map(|it| [it, 50_000.0 + it]);
    for model in ["auto", "epl-krls dimension=3 delay=1", "epl-krls form=published"] {
        let rules = learned(build(model, 2), rising()).rules;
        let rule = rules.iter().find(|rule| rule.contains("load is near")).unwrap();
        let [now, before] = [" (now)", " (2 hours ago)"].map(|lag| number_before(rule, lag));
        assert!(before < now && now < 10_000.0, "{rule}");
    }
}

#[test]
fn adaptors_say_what_they_have_done_to_a_variate() {
    let scaled = Scaled::new(build("seasonal-naive period=24", 1), Window::default());
    assert_eq!(learned(scaled, seasonal()).embedding, ["scaled load: a season of 1 day"]);

    let window = Window::default().with_embedding(2, 3).unwrap();
    let inner = |shape| spec("epl-krls").build(shape);
    let lagged = Lagged::new(Shape::new(2, 1).unwrap(), window, inner).unwrap();
    let embedding = learned(lagged, seasonal()).embedding;
    let names = Vec::from_iter(embedding.iter().map(|line| line.split_once(':').unwrap().0));
    assert_eq!(names, ["load", "wind", "load (lagged 3 hours)", "wind (lagged 3 hours)"]);
}
