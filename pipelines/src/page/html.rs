//! The frame of a page, and the escaping of users' text for HTML and SVG.

use foreflow_connectors::printable;

/// The page that a `command` has made of a `subject`. The `note` and the `body` are HTML already.
pub(crate) fn document(
    (command, title): (&str, &str),
    subject: &str,
    note: &str,
    body: &str,
) -> String {
    let (subject, style) = (escape(subject), include_str!("style.css"));
    format!(
        r#"<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title} of {subject}</title><style>{style}</style>
<main><h1><small>foreflow {command}</small>{subject}</h1><p class=note>{note}</p>
{body}
</main></html>
"#
    )
}

pub(crate) fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
