//! `foreflow backtest`.

use serde_json::{Value, json};

use crate::support::{Place, by_key, fleet, json, lines};

#[track_caller]
fn assert_near(actual: &Value, expected: f64) {
    assert!(
        actual.as_f64().is_some_and(|actual| (actual - expected).abs() < 1e-9),
        "{actual} is not {expected}"
    );
}

#[test]
fn the_measures_are_those_worked_out_on_paper() {
    let place = Place::new();
    // There is no value at time 5. One step ahead the last value errs by 2, 1, 4 and 2, and two
    // steps ahead by 1, 3 and 3.
    place.write("in.csv", "time,v\n1,2\n2,4\n3,3\n4,7\n6,10\n7,8\n");
    let results =
        &json(&place.ok("backtest in.csv --model last-value --horizon 2 --json").stdout)[0];
    assert_eq!(results["models"], json!(["last-value", "seasonal-naive"]));
    let [first, second] = [0, 1].map(|step| &results["overall"]["by_step"][step]["scores"][0]);
    assert_eq!((&first["forecasts"], &second["forecasts"]), (&json!(4), &json!(3)));
    assert_near(&first["mae"], 9.0 / 4.0);
    assert_near(&first["rmse"], 2.5);
    assert_near(&first["mape"], 25.0 * (2.0 / 4.0 + 1.0 / 3.0 + 4.0 / 7.0 + 2.0 / 8.0));
    // The values 4, 3, 7, 10 and 8 have a variance of 6.64, and change by 2.4 on average.
    assert_near(&first["ndei"], 2.5 / 6.64_f64.sqrt());
    assert_near(&first["mase"], 2.25 / 2.4);
    assert_near(&second["mae"], 7.0 / 3.0);
    assert_near(&results["by_key"][0]["scores"][0]["mae"], 16.0 / 7.0);
}

#[test]
fn the_scores_are_those_of_the_forecasts_that_run_publishes() {
    let place = Place::new();
    let published = place.unbroken(&fleet(5, 0..400), "");
    let command = "backtest unbroken.jsonl --model auto,fancfis:sets=2 --skip 100 --json";
    let output = place.ok(&format!("{command} --workers 1")).stdout;
    assert_eq!(output, place.ok(&format!("{command} --workers 3")).stdout);
    let results = &json(&output)[0];
    assert_eq!(
        results["models"],
        json!(["auto", "fancfis:sets=2", "last-value", "seasonal-naive"])
    );
    let mut product = 1.0;
    for (series, (key, records)) in
        results["by_key"].as_array().unwrap().iter().zip(by_key(&published))
    {
        let (mut error, mut baseline, mut covered) = (0.0, 0.0, 0.0);
        for pair in json(&records.join("\n"))[99..].windows(2) {
            let (value, forecast) = (pair[1]["value"].as_f64().unwrap(), |field: &str| {
                pair[0]["forecasts"][0][field].as_f64().unwrap()
            });
            error += (value - forecast("value")).abs();
            baseline += (value - pair[0]["value"].as_f64().unwrap()).abs();
            covered += f64::from((forecast("lower")..=forecast("upper")).contains(&value));
        }
        assert_eq!(series["key"], key);
        assert_near(&series["scores"][0]["mae"], error / 300.0);
        assert_near(&series["scores"][0]["coverage"], covered / 300.0);
        product *= error / baseline;
    }
    assert_near(&results["overall"]["scores"][0]["relative_mae"], product.powf(0.2));
    // Five wins of five have a two-sided chance of 2 in 32.
    let pair = &results["overall"]["pairs"][1];
    assert_eq!((&pair["against"], &pair["wins"]), (&json!("last-value"), &json!(5)));
    assert_near(&pair["wilcoxon"]["p_value"], 2.0 / 32.0);
    assert!(
        pair["cohens_d"].as_f64().unwrap() < 0.0
            && results["overall"]["friedman"]["p_value"].as_f64().unwrap() < 0.05
    );
}

#[test]
fn pinball_loss_and_error_by_distance_follow_from_the_published_forecasts() {
    let (place, input, options) = (Place::new(), fleet(1, 0..200), "--horizon 5 --level 0.5,0.9");
    let [records, naive] = ["auto", "seasonal-naive"]
        .map(|model| json(&place.unbroken(&input, &format!("{options} --model {model}"))));
    let output = place.ok(&format!("backtest unbroken.jsonl {options} --skip 100 --json")).stdout;
    let results = &json(&output)[0];
    assert_eq!((&results["level"], &results["levels"]), (&json!(0.5), &json!([0.5, 0.9])));
    let number = |of: &Value, field: &str| of[field].as_f64().unwrap();
    let value = |time: usize| number(&records[time], "value");
    let change = (100..200).map(|time| (value(time) - value(time - 1)).abs()).sum::<f64>() / 100.0;
    let check = |scores: &Value, first: usize, last: usize| {
        let (mut error, mut baseline, mut losses, mut covered) = (0.0, 0.0, Vec::new(), 0.0);
        for (time, step) in (100..200).flat_map(|time| (first..=last).map(move |step| (time, step)))
        {
            let [ours, theirs] =
                [&records, &naive].map(|all| &all[time - step]["forecasts"][step - 1]);
            error += (value(time) - number(ours, "value")).abs();
            baseline += (value(time) - number(theirs, "value")).abs();
            let ends =
                [(0, "lower", 0.25), (0, "upper", 0.75), (1, "lower", 0.05), (1, "upper", 0.95)];
            let excesses = ends.map(|(place, end, quantile)| {
                let excess = value(time) - number(&ours["intervals"][place], end);
                losses.push(f64::max(quantile * excess, (quantile - 1.0) * excess));
                excess
            });
            covered += f64::from(excesses[2] >= 0.0 && excesses[3] <= 0.0);
        }
        let count = losses.len() as f64;
        assert_near(&scores[0]["scaled_pinball"], losses.iter().sum::<f64>() / count / change);
        assert_near(&scores[0]["coverages"][1], 4.0 * covered / count);
        assert_near(&scores[0]["seasonal_relative_mae"], error / baseline);
        assert_near(&scores[2]["seasonal_relative_mae"], 1.0);
    };
    let overall = &results["overall"];
    check(&overall["scores"], 1, 5);
    check(&results["by_key"][0]["scores"], 1, 5);
    check(&overall["by_step"][2]["scores"], 3, 3);
    assert_eq!(overall["by_distance"].as_array().unwrap().len(), 3);
    for (index, (first, last)) in [(1, 1), (2, 3), (4, 5)].into_iter().enumerate() {
        let distance = &overall["by_distance"][index];
        assert_eq!([&distance["first_step"], &distance["last_step"]], [first, last]);
        check(&distance["scores"], first, last);
    }
}

#[test]
fn the_report_stands_alone_and_shows_keys_as_text() {
    let place = Place::new();
    place.write("in.jsonl", lines(&fleet(3, 0..300)).replace("k1", "<script>&"));
    let table = place.ok("backtest in.jsonl --horizon 4 --report page.html").stdout;
    for phrase in
        ["By distance", "pinball", "By step", "By key", "seasonal-naive", "Friedman", "<script>&"]
    {
        assert!(table.contains(phrase), "no {phrase} in {table}");
    }
    let page = place.read("page.html");
    for phrase in [
        "Error by horizon",
        "Against the seasonal naive forecast",
        "Scaled pinball loss",
        "By distance",
        "Rule count over time",
        "Best keys",
        "Worst keys",
        "&lt;script&gt;&amp;",
    ] {
        assert!(page.contains(phrase), "no {phrase}");
    }
    for phrase in ["<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(phrase), "{phrase}");
    }
}

#[test]
fn constant_and_short_series_have_no_scale_and_break_nothing() {
    let place = Place::new();
    place.write("in.csv", "time,key,a,b\n1,x,0.1,0\n2,x,0.1,0\n3,x,0.1,0\n4,x,0.1,0\n1,y,5,\n");
    let results = &json(&place.ok("backtest in.csv --json --report page.html").stdout)[0];
    let scores = &results["by_key"][0]["scores"][1];
    assert_eq!(
        json!([
            scores["mae"],
            scores["ndei"],
            scores["mase"],
            results["overall"]["scores"][0]["mae"]
        ]),
        json!([0.0, null, null, null])
    );
    assert!(!place.read("page.html").contains("NaN"));
    place.fails("backtest in.csv --skip 4", 1, &["--skip"]);
    place.fails("backtest in.csv --report in.csv", 2, &["overwrite"]);
    place.fails("backtest in.csv --report absent/page.html", 2, &["absent/page.html"]);
}
