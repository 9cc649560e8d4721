//! The live page, in a browser.

use serde_json::json;

use crate::support::{Browser, Place, Served, fleet, lines, wait_for};

const MARKUP: &str = "<img src=x onerror=\"document.title='run'\">";

#[test]
#[ignore = "needs chromium"]
fn a_key_is_found_and_its_chart_follows_its_values() {
    let place = Place::new();
    let mut served = Served::start(&place, "run - --horizon 6 --workers 2");
    let mut browser = Browser::open(&format!("http://{}/", served.address));
    browser.until_texts("#state", &["waiting for the first record"]);

    served.feed(&lines(&fleet(60, 0..100)));
    browser.until_texts("#state", &["live"]);
    browser.until_texts("#matches", &["The first 50 of 60 keys"]);
    browser.until_texts("#throughput p", &["6,000 read, 0 rejected"]);
    browser.fill("#search", "K42");
    browser.until_texts("#rows span", &["k42"]);
    browser.click("#rows button");
    browser.until_texts("#key", &["k42"]);
    let rules = served.json("/api/key?key=k42")["rules"].take();
    assert!(rules[0].as_str().unwrap().contains("if "), "{rules}");
    assert_eq!(browser.texts("#rules li"), rules);

    let points = |browser: &mut Browser, line: &str| {
        browser.evaluate(&format!(
            "document.querySelector('{line}').getAttribute('d').split('L').length"
        ))
    };
    let anomalies = "document.querySelectorAll('#chart .anomaly').length";
    assert_eq!(points(&mut browser, "#chart .values"), 100);
    assert_eq!(points(&mut browser, "#chart .fan"), 2 * (1 + 6));
    let before = browser.evaluate(anomalies).as_u64().unwrap();
    served.feed("{\"time\":100,\"key\":\"k42\",\"value\":987.5}\n");
    wait_for("the chart to change", || points(&mut browser, "#chart .values") == 101);
    assert_eq!(browser.evaluate(anomalies), before + 1);
    assert_eq!(browser.texts("#readout dd")[1], "987.5");

    for key in ["<script>", MARKUP] {
        served.feed(&format!("{}\n", json!({"time": 0, "key": key, "value": 1})));
        browser.fill("#search", &key[..4]);
        browser.until_texts("#rows span", &[key]);
        browser.click("#rows button");
        browser.until_texts("#key", &[key]);
        assert_eq!(browser.texts("main script, main img"), json!([]));
    }
    assert_eq!(browser.evaluate("document.title"), "foreflow");
    let foreign =
        "performance.getEntriesByType('resource').filter(e => !e.name.startsWith(origin))";
    assert_eq!(browser.evaluate(foreign), json!([]));

    browser.evaluate("location.hash = 'key=nothing'");
    browser.until_texts("#absent", &["There is no key “nothing” at present."]);
    served.running.stop();
    browser.until_texts("#state", &["no answer; trying again"]);
    assert_eq!(browser.faults(), [""; 0]);
}
