//! The JSON that well-known programs write, and the options that read any other.

use serde_json::{Value, json};

use crate::support::series::{Point, assert_documents, both, each, east, named, series, west};
use crate::support::{Broker, Place};

fn line(document: Value) -> String {
    format!("{document}\n")
}

fn metric(point: Point, name: &str, tags: Value, fields: Value) -> Value {
    json!({"fields": fields, "name": name, "tags": tags, "timestamp": point.epoch()})
}

#[test]
fn telegraf_with_one_measurement_has_a_target_for_each_field() {
    let one = |it: Point| {
        metric(it, "net", json!({"host": it.key, "port": "80"}), json!({"sent": it.value}))
    };
    let expected = named(&["{}|fields.sent"]);
    assert_documents(&each(both(), one), "", &expected);
    let all = Vec::from_iter(both().map(one));
    let batches = String::from_iter(all.chunks(10).map(|batch| line(json!({"metrics": batch}))));
    assert_documents(&batches, "", &expected);
}

fn mixed_measurements() -> String {
    each(both(), |it| {
        let cpu = metric(it, "cpu", json!({"host": "h", "cpu": it.key}), json!({"idle": it.value}));
        let fields = json!({"free": it.value, "used": it.value, "mode": "rw"});
        let disk = metric(it, "disk", json!({"path": it.key, "host": "h"}), fields);
        let memory = metric(it, "mem", json!({}), json!({"free": it.value}));
        format!(
            "{cpu}\n{disk}{}",
            if it.key == "east" { format!("\n{memory}") } else { String::new() }
        )
    })
}

#[test]
fn telegraf_with_mixed_tags_has_a_key_for_each_field() {
    let all = [
        "cpu/cpu={},host=h/idle|value",
        "disk/host=h,path={}/free|value",
        "disk/host=h,path={}/used|value",
        "mem/free|value",
    ];
    assert_documents(&mixed_measurements(), "", &named(&all));
    assert_documents(
        &mixed_measurements(),
        "--targets fields.idle",
        &named(&["cpu/cpu={},host=h|fields.idle"]),
    );
}

#[test]
fn a_topic_is_read_the_same_way_after_a_restart() {
    let (place, broker) = (Place::new(), Broker::mock());
    let run = broker.pipeline(1) + " --until-end";
    let records = Vec::from_iter(
        mixed_measurements()
            .lines()
            .map(|it| json!({"metrics": [serde_json::from_str::<Value>(it).unwrap()]})),
    );
    for part in records.chunks(records.len() - 1) {
        broker.send(
            "in",
            None,
            &Vec::from_iter(part.iter().map(|it| (String::new(), it.to_string()))),
        );
        place.ok(&run).expect(0, &["read as Telegraf's JSON", " 0 rejected"]);
    }
    let read = series(&broker.read("out"));
    assert!(
        read.len() == 7 && read.values().all(|points| points.len() == east().count()),
        "{read:?}"
    );
}

#[test]
fn debezium_gives_the_row_after_the_change() {
    let event = |it: Point| {
        let id = 2 * it.step + usize::from(it.key == "west");
        let after = json!({"id": id, "tank": it.key, "measured": it.epoch() * 1_000_000, "litres": it.value});
        let source = json!({"connector": "mysql", "ts_ms": 1_760_000_000_000 + id, "pos": 90 * id});
        json!({"before": null, "after": after, "source": source, "op": "r", "ts_ms": 1_760_000_000_500 + id})
    };
    assert_documents(&each(both(), event), "", &named(&["{}|after.litres"]));
    let wrapped = each(
        both(),
        |it| json!({"schema": {"type": "struct", "version": 2}, "payload": event(it)}),
    );
    assert_documents(&wrapped, "", &named(&["{}|payload.after.litres"]));

    // The message key is the table's primary key, which is new in each row.
    let (place, broker) = (Place::new(), Broker::mock());
    let input = broker.create("in", 1);
    let messages = both()
        .map(|it| (json!({"id": event(it)["after"]["id"]}).to_string(), event(it).to_string()));
    broker.send("in", None, &Vec::from_iter(messages));
    assert_eq!(
        series(&place.ok(&format!("run {input} --until-end")).stdout),
        named(&["{}|after.litres"])
    );
}

#[test]
fn kafka_connect_has_its_decimals_and_dates_spelled_out() {
    let fields = json!([
        {"field": "day", "type": "int32", "name": "org.apache.kafka.connect.data.Date", "version": 1},
        {"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
    ]);
    let message = |day: u32, price: &str| {
        line(
            json!({"schema": {"type": "struct", "version": 3, "fields": fields}, "payload": {"day": day, "price": price}}),
        )
    };
    // 0x3039 is 12,345, and 0xff38 is -200.
    let points = vec![
        ("2025-01-15T00:00:00Z".to_owned(), 123.45),
        ("2025-01-16T00:00:00Z".to_owned(), -2.0),
    ];
    assert_documents(
        &(message(20_103, "MDk=") + &message(20_104, "/zg=")),
        "",
        &[("|payload.price".to_owned(), points)].into(),
    );
}

#[test]
fn senml_has_its_bases_resolved() {
    let pack = |(east, west): (Point, Point)| {
        line(json!([
            {"bn": "urn:dev:7:", "bt": east.epoch() - 5, "bv": 40, "n": "east", "u": "Cel", "t": 5, "v": east.value - 40.0},
            {"bv": 0},
            {"n": "west", "t": 5, "v": west.value},
        ]))
    };
    assert_documents(
        &String::from_iter(east().zip(west()).map(pack)),
        "",
        &named(&["urn:dev:7:{}|v"]),
    );
}

#[test]
fn the_things_network_gives_the_decoded_payload() {
    let uplink = |it: Point| {
        let radio =
            json!({"timestamp": 1_900_000_000 + it.step * 77_000_001, "frequency": "867500000"});
        let gateways = json!([{"rssi": -90, "time": it.iso()}]);
        let message = json!({"f_cnt": it.step, "decoded_payload": {"depth": it.value}, "rx_metadata": gateways, "settings": radio});
        json!({"end_device_ids": {"device_id": it.key}, "received_at": it.iso(), "uplink_message": message})
    };
    assert_documents(
        &each(both(), uplink),
        "",
        &named(&["{}|uplink_message.decoded_payload.depth"]),
    );
}

#[test]
fn prometheus_results_are_keyed_by_their_labels() {
    let sample = |it: Point| json!([it.epoch(), it.value.to_string()]);
    let result = |kind: &str, all: Vec<Value>| {
        line(json!({"status": "success", "data": {"resultType": kind, "result": all}}))
    };
    let range = |points: Vec<Point>| {
        let labels = json!({"job": "db", "__name__": "queue", "instance": points[0].key});
        json!({"metric": labels, "values": Value::from_iter(points.into_iter().map(sample))})
    };
    let matrix = result("matrix", vec![range(east().collect()), range(west().collect())]);
    assert_documents(&matrix, "", &named(&["instance={},job=db/queue|value"]));
    assert_documents(&matrix, "--targets queue", &named(&["instance={},job=db|queue"]));
    let vector = |it: Point| {
        result("vector", vec![json!({"metric": {"zone": it.key}, "value": sample(it)})])
    };
    assert_documents(&String::from_iter(both().map(vector)), "", &named(&["zone={}|value"]));
}

#[test]
fn cloudwatch_is_read_in_order_of_time() {
    let mut points = Vec::from_iter(east());
    points.sort_by_key(|it| it.step * 5 % 24);
    let points = Value::from_iter(
        points.iter().map(|it| json!({"Timestamp": it.iso(), "Sum": it.value, "Unit": "Count"})),
    );
    assert_documents(
        &line(json!({"Label": "Requests", "Datapoints": points})),
        "",
        &named(&["Requests|Sum"]),
    );

    let result = |points: Vec<Point>| {
        let (times, values): (Vec<_>, Vec<_>) =
            points.iter().map(|it| (it.iso(), it.value)).unzip();
        json!({"Id": "m1", "Label": points[0].key, "Timestamps": times, "Values": values, "StatusCode": "Complete"})
    };
    let none = json!({"Id": "m2", "Label": "none", "Timestamps": [], "Values": []});
    let data = json!({"MetricDataResults": [result(east().rev().collect()), none, result(west().rev().collect())], "Messages": []});
    assert_documents(&line(data), "", &named(&["m1/{}|Values"]));

    let streamed = |it: Point| {
        json!({
            "metric_stream_name": "s", "account_id": "12", "region": "r", "namespace": "AWS/EC2", "metric_name": "Load",
            "dimensions": {"Id": it.key}, "timestamp": it.epoch() * 1000, "value": {"max": it.value}, "unit": "None",
        })
    };
    assert_documents(&each(both(), streamed), "", &named(&["12/r/AWS/EC2/Id={}/Load|value.max"]));
}

#[test]
fn opentelemetry_gives_gauges_sums_and_histograms() {
    let attribute = |key: &str, value: &str| json!([{"key": key, "value": {"stringValue": value}}]);
    let export = |it: Point| {
        let time = (it.epoch() * 1_000_000_000).to_string();
        let gauge = json!({"startTimeUnixNano": "1700000000000000000", "timeUnixNano": time, "asDouble": it.value});
        let sum = json!({"attributes": attribute("state", "busy"), "timeUnixNano": time, "asInt": it.value.to_string()});
        let histogram = json!({"timeUnixNano": time, "sum": it.value, "bucketCounts": ["1", "2"], "explicitBounds": [5]});
        let metrics = json!([
            {"name": "load", "unit": "1", "gauge": {"dataPoints": [gauge]}},
            {"name": "jobs", "sum": {"dataPoints": [sum], "aggregationTemporality": 2}},
            {"name": "wait", "histogram": {"dataPoints": [histogram]}},
        ]);
        let scopes = json!([{"scope": {"name": "app"}, "metrics": metrics}]);
        json!({"resourceMetrics": [{"resource": {"attributes": attribute("host.name", it.key)}, "scopeMetrics": scopes}]})
    };
    let all = [
        "host.name={}/load|value",
        "host.name={}/state=busy/jobs|value",
        "host.name={}/wait/sum|value",
    ];
    assert_documents(&each(both(), export), "", &named(&all));
}

#[test]
fn exchanges_give_their_trades_and_finished_candles() {
    let trade = |it: Point| {
        json!({
            "e": "trade", "E": it.epoch() * 1000 + 3, "s": it.key, "t": 2_900_000_000 + it.step, "p": it.value.to_string(),
            "q": it.value.to_string(), "T": it.epoch() * 1000, "m": it.step.is_multiple_of(3), "M": true,
        })
    };
    assert_documents(&each(both(), trade), "", &named(&["{}|p", "{}|q"]));
    let ticker = |it: Point| {
        json!({
            "type": "ticker", "sequence": 500 + it.step, "product_id": it.key, "price": it.value.to_string(),
            "side": (["buy", "sell"][it.step % 2]), "time": it.iso(), "trade_id": 70 + it.step,
        })
    };
    assert_documents(&each(both(), ticker), "", &named(&["{}|price"]));
    let candle = |it: Point, close: f64, is_finished: bool| {
        let candle = json!({"t": it.epoch() * 1000, "s": it.key, "f": it.step, "c": close.to_string(), "x": is_finished});
        json!({"e": "kline", "E": it.epoch() * 1000 + 9, "s": it.key, "k": candle})
    };
    let candles =
        each(both(), |it| format!("{}\n{}", candle(it, 1.0, false), candle(it, it.value, true)));
    assert_documents(&candles, "", &named(&["{}|c"]));
}

#[test]
fn arrays_are_rows_if_they_start_with_a_time() {
    let row =
        |it: Point| json!([it.epoch() * 1000, it.value.to_string(), it.epoch() * 1000 + 599_999]);
    assert_documents(&line(east().map(row).collect()), "", &named(&["|2"]));
    assert_documents(&line(east().rev().map(row).collect()), "", &named(&["|2"]));
    assert_documents(&each(east(), row), "", &named(&["|2"]));
    let wrapped = json!({"error": [], "result": {"pair": Value::from_iter(east().map(row)), "last": 1_736_942_400}});
    assert_documents(&line(wrapped), "", &named(&["|2"]));

    let (place, pairs) = (Place::new(), each(east(), |it| json!([it.step, it.value])));
    place.refuses(&pairs, &["--records . for rows"]);
    assert_eq!(
        series(&place.reading(&pairs, "--records .").stdout)["|2"][2],
        ("2".to_owned(), 44.25)
    );
    assert_eq!(series(&place.reading(&pairs, "--records none").stdout)["|value"].len(), 48);
}

#[test]
fn other_documents_are_read_by_a_path_that_is_found_or_given() {
    let list = |points: Vec<Point>| {
        Value::from_iter(points.iter().map(|it| json!({"at": it.iso(), "kw": it.value})))
    };
    let site = |points: Vec<Point>| json!({"station": points[0].key, "altitude": 12, "rows": list(points)});
    let sites = json!({"count": 2, "data": [site(east().collect()), site(west().collect())]});
    assert_documents(&line(sites.clone()), "", &named(&["{}|kw"]));
    assert_documents(&line(sites.clone()), "--records '.data[].rows[]'", &named(&["{}|kw"]));

    let local = Value::from_iter(
        east().map(|it| format!("2025-01-15T{}", Point { step: it.step + 6, ..it }.clock())),
    );
    let columns = json!({"time": local, "kw": Value::from_iter(east().map(|it| it.value))});
    let weather = json!({"latitude": 47.4, "timezone": "Europe/Zurich", "hourly": columns});
    assert_documents(&line(weather), "", &named(&["|kw"]));

    let alike = json!({"bars": {"east": list(east().collect()), "west": list(west().collect())}});
    assert_documents(&line(alike), "", &named(&["{}|kw"]));
    let by_time =
        |points: Vec<Point>| Value::from_iter(points.iter().map(|it| (it.iso(), it.value)));
    let frame = json!({"east": by_time(east().collect()), "west": by_time(west().collect())});
    assert_documents(&line(frame), "", &named(&["{}|value"]));

    let place = Place::new();
    let unlike =
        json!({"hours": list(east().collect()), "days": [{"day": "2025-01-15", "kwh": 9}]});
    place.refuses(line(unlike), &["both \"hours\" and \"days\" hold records", "--records"]);
    place.refuses(line(json!({"v": {"0": 5, "1": 6, "2": 7}})), &["a field for each row's number"]);
    place.write("input", line(sites));
    place.fails(
        "run input --records dta",
        2,
        &["no JSON with a list in `dta`", "did you mean `data`?"],
    );
}

#[test]
fn a_name_and_a_value_column_give_keys_or_targets() {
    let (place, options) = (Place::new(), "--name-column what --value-column reading");
    let rows = each(both(), |it| {
        format!(
            "{},{},flow,{2},1\n{0},{1},rain,{2},1\n{0},{1},wind,0,1",
            it.iso(),
            it.key,
            it.value
        )
    });
    let table = format!("time,station,what,reading,quality\n{rows}");
    let read = series(&place.reading(&table, options).stdout);
    assert_eq!((read.len(), &read["west/rain|value"]), (6, &named(&["{}"])["west"]));
    let picked = place.reading(&table, &format!("{options} --targets flow,rain"));
    assert_eq!(series(&picked.stdout), named(&["{}|flow", "{}|rain"]));
    place.fails(&format!("run input {options} --targets flwo"), 2, &["did you mean `flow`?"]);
    place.fails("run input --name-column what --targets flow", 2, &["--value-column"]);
}

#[test]
fn a_bad_record_in_a_document_costs_only_itself() {
    let place = Place::new();
    let rows = |time: u32, value: Value| {
        line(json!({"rows": [{"time": time, "v": value}, {"time": time + 1, "v": 2}]}))
    };
    place.write(
        "in.jsonl",
        rows(1, json!(1))
            + &rows(3, json!("high"))
            + "{\"rows\": [{\"ti\n{\"other\": 5}\n"
            + &rows(5, json!(3)),
    );
    let phrases = [
        "item 3: \"high\"",
        "item 5: this is not a JSON object",
        "item 6",
        "5 accepted, 0 missing, 3 rejected",
    ];
    place.ok("run in.jsonl").expect(0, &phrases);
}

#[test]
fn a_document_may_be_far_longer_than_a_line() {
    let rows = Value::from_iter((0..60_000).map(|step| json!({"time": step, "level": step % 9})));
    let finished = Place::new().reading(line(json!({"rows": rows})), "-o /dev/null");
    finished.expect(0, &["read as the records in \"rows\"", "60,000 accepted"]);
}
