//! Influx line protocol: `measurement,tag=a field=1.5,count=3i 1709272800000000000`.

use std::borrow::Cow;

use super::Field;

/// The field that holds the measurement and its sorted tags, which together name a series.
pub(crate) const SERIES: &str = "_series";

/// Calls `visit` with the series, `_measurement`, each tag, each field, and any `_time`.
/// `None` if the line is malformed, which may come to light after some calls.
pub fn fields(mut line: &str, visit: &mut impl FnMut(&str, Field<'_>)) -> Option<()> {
    let measurement = word(&mut line, b", ").filter(|name| !name.starts_with('#'))?;
    let mut tags = Vec::new();
    while skip(&mut line, ',') {
        let name = word(&mut line, b",= ").filter(|_| skip(&mut line, '='))?;
        tags.push((name, word(&mut line, b", ")?));
    }
    tags.sort();
    let escaped = |text: &str| text.replace(',', "\\,").replace('=', "\\=");
    let series = tags.iter().fold(escaped(&measurement), |series, (name, value)| {
        format!("{series},{}={}", escaped(name), escaped(value))
    });
    visit(SERIES, Field::Label(&series));
    visit("_measurement", Field::Label(&measurement));
    tags.iter().for_each(|(name, value)| visit(name, Field::Label(value)));

    line = line.strip_prefix(' ')?.trim_start_matches(' ');
    loop {
        let name = word(&mut line, b",= ").filter(|_| skip(&mut line, '='))?;
        if skip(&mut line, '"') {
            let text = until(&mut line, b"\"", b"\"\\");
            skip(&mut line, '"').then(|| visit(&name, Field::Text(&text)))?;
        } else {
            visit(&name, value(&word(&mut line, b", ")?)?);
        }
        if !skip(&mut line, ',') {
            break;
        }
    }
    if !line.is_empty() {
        let time = line.strip_prefix(' ')?.trim_ascii();
        time.parse::<i64>().ok().map(|_| visit("_time", Field::Number(time)))?;
    }
    Some(())
}

fn value(text: &str) -> Option<Field<'_>> {
    if ["t", "true", "f", "false"].iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Some(Field::Label(text));
    }
    match text.strip_suffix(['i', 'u']) {
        Some(whole) => whole.parse::<i128>().ok().map(|_| Field::Number(whole)),
        None => text.parse::<f64>().ok().map(|_| Field::Number(text)),
    }
}

fn skip(line: &mut &str, wanted: char) -> bool {
    line.strip_prefix(wanted).map(|rest| *line = rest).is_some()
}

/// A name or an unquoted value, which is never empty.
fn word<'a>(line: &mut &'a str, stops: &[u8]) -> Option<Cow<'a, str>> {
    Some(until(line, stops, b",= ")).filter(|word| !word.is_empty())
}

/// Moves up to the first of `stops`. A backslash makes one of `escapable` plain text.
fn until<'a>(line: &mut &'a str, stops: &[u8], escapable: &[u8]) -> Cow<'a, str> {
    let (bytes, mut unescaped, mut start, mut at) = (line.as_bytes(), String::new(), 0, 0);
    while bytes.get(at).is_some_and(|byte| !stops.contains(byte)) {
        if bytes[at] == b'\\' && bytes.get(at + 1).is_some_and(|next| escapable.contains(next)) {
            unescaped.push_str(&line[start..at]);
            at += 1;
            start = at;
        }
        at += 1;
    }
    let last = &line[start..at];
    *line = &line[at..];
    if start == 0 { last.into() } else { (unescaped + last).into() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn read(line: &str) -> Option<Vec<(String, String)>> {
        let mut all = Vec::new();
        fields(line, &mut |name, field| all.push((name.to_owned(), field.text().to_owned())))?;
        Some(all)
    }

    #[test]
    fn tags_name_one_series_in_any_order() {
        let fields = read(r#"air,site=a\ b,id=7 temp=1.5,n=3i,ok=t,note="x, \"y\"" 17"#).unwrap();
        let fields = Vec::from_iter(fields.iter().map(|(name, text)| format!("{name}:{text}")));
        assert_eq!(
            fields.join("|"),
            r#"_series:air,id=7,site=a b|_measurement:air|id:7|site:a b|temp:1.5|n:3|ok:t|note:x, "y"|_time:17"#
        );
    }

    #[test]
    fn a_malformed_line_is_refused() {
        for line in [
            "",
            "air",
            "air,site v=1",
            "air v",
            "air v=",
            "air v=1x",
            "air v=1.5i",
            "air v=1,",
            "air v=\"open",
            "air v=1 soon",
            "# a=1",
        ] {
            assert_eq!(read(line), None, "{line}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..ProptestConfig::default() })]

        #[test]
        fn what_is_escaped_is_read_back(
            names in prop::collection::vec("[aé,= \"]{1,5}", 4),
            note in "[aé,= \"\\\\]{0,6}",
            number in prop::num::f64::NORMAL,
            time in any::<i64>(),
        ) {
            let escaped = Vec::from_iter(names.iter().map(|name| name.replace(',', "\\,").replace('=', "\\=").replace(' ', "\\ ")));
            let quoted = note.replace('\\', "\\\\").replace('"', "\\\"");
            let line = format!("{},{}={} {}={number:e},s=\"{quoted}\" {time}", escaped[0], escaped[1], escaped[2], escaped[3]);
            let written = [("_measurement", names[0].clone()), (&names[1], names[2].clone()), (&names[3], format!("{number:e}")), ("s", note), ("_time", time.to_string())];
            prop_assert_eq!(&read(&line).unwrap()[1..], &written.map(|(name, text)| (name.to_owned(), text)));
        }
    }
}
