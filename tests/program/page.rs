//! The live page, in a browser.

use serde_json::json;

use crate::support::{Browser, Place, Served, disks, fleet, lines, wait_for};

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
    let rules = served.json("/v1/rules?key=k42")["models"][0]["rules"].take();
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
    served.running.until_printed(6001);
    let record = crate::support::json(&served.running.stdout()).pop().unwrap();
    let anomaly = format!("spike {:.2}", record["score"].as_f64().unwrap());
    assert_eq!(browser.texts("#readout dd")[6], anomaly);
    assert_eq!(browser.evaluate("document.querySelector('#chart .kind').textContent"), anomaly);
    browser.fill("#horizon", "40");
    wait_for("more steps", || points(&mut browser, "#chart .fan") == 2 * (1 + 40));
    browser.fill("#horizon", "soon");
    wait_for("the refusal", || browser.texts("#refusal")[0].as_str().unwrap().contains("`soon`"));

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
    let calls = "performance.getEntriesByType('resource').filter(e => e.initiatorType == 'fetch')";
    let roots = format!("[...new Set({calls}.map(e => e.name.split('/')[3]))]");
    assert_eq!(browser.evaluate(&roots), json!(["v1"]));

    browser.evaluate("location.hash = 'key=nothing'");
    browser.until_texts("#absent", &["There is no key “nothing” at present."]);
    served.running.stop();
    browser.until_texts("#state", &["no answer; trying again"]);
    assert_eq!(browser.faults(), [""; 0]);
}

#[test]
#[ignore = "needs chromium"]
fn it_asks_for_the_token_and_then_shows_alerts_and_their_limits() {
    let place = Place::new();
    place.write("token", "hush");
    let run = "run - --api-token-file token --horizon 20 --alert-above 90 --alerts alerts.jsonl";
    let mut served = Served::start(&place, run);
    served.feed(&disks(0..160).replace("\"full\"", &json!(MARKUP).to_string()));
    let mut browser = Browser::open(&format!("http://{}/", served.address));
    browser.until_texts("#state", &["needs a token"]);
    browser.fill("#token", "wröng 温");
    browser.click("#login button");
    browser.until_texts("#refused", &["That token was refused."]);
    assert_eq!(browser.texts("#rows span, #firing b"), json!([]));
    browser.fill("#token", "hush");
    browser.click("#login button");
    browser.until_texts("#open", &["1 open alert"]);

    wait_for("the alert", || place.read("alerts.jsonl").ends_with('\n'));
    let crossing = crate::support::json(&place.read("alerts.jsonl"))[0]["crossing"].take();
    browser.until_texts(
        "#firing button > *",
        &[MARKUP, "disk above 90", &format!("expected at {crossing}")],
    );
    let limits =
        "[...document.querySelectorAll('#chart .limit')].map(e => e.tagName + e.textContent)";
    browser.click("#firing button");
    browser.until_texts("#key", &[MARKUP]);
    assert_eq!(browser.evaluate(limits), json!(["line", "textabove 90"]));
    let height =
        |of: &str, name| format!("+document.querySelector('#chart {of}').getAttribute('{name}')");
    let gap =
        browser.evaluate(&format!("{} - {}", height(".latest", "cy"), height("line.limit", "y1")));
    assert!(
        (0.0..10.0).contains(&gap.as_f64().unwrap()),
        "the disk is just under its limit: {gap}"
    );
    assert_eq!(browser.texts("main img"), json!([]));

    // The token outlasts a reload. This key's limit is too far away to draw.
    browser.evaluate("history.replaceState(null, '', '#key=flat'); location.reload()");
    browser.until_texts("#key", &["flat"]);
    assert_eq!(browser.evaluate(limits), json!(["text↑ above 90"]));
    assert_eq!(browser.evaluate("location.href.includes('hush')"), false);
    assert_eq!(browser.faults(), [""; 0]);
}
