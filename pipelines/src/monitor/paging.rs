//! Pages of keys or alerts. A cursor is the position of a page's last item, so it keeps no state in
//! the server, and is good on any process and after a restart.

use std::cmp::Ordering;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use super::failure::{Cause, Failure};
use super::json::to_json;

/// Where an item lies in its list. A key has no `target` or `rule`, and an alert no `rank`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Position {
    pub(super) rank: f64,
    pub(super) key: String,
    pub(super) target: String,
    pub(super) rule: String,
}

/// The highest rank first, and then by name.
pub(super) fn by_rank(a: (f64, &str), b: (f64, &str)) -> Ordering {
    b.0.total_cmp(&a.0).then_with(|| a.1.cmp(b.1))
}

impl Position {
    fn order(&self, other: &Position) -> Ordering {
        by_rank((self.rank, &self.key), (other.rank, &other.key))
            .then_with(|| (&self.target, &self.rule).cmp(&(&other.target, &other.rule)))
    }

    /// A cursor that is good only for the `list` of this name.
    fn cursor(&self, list: &str) -> String {
        URL_SAFE_NO_PAD.encode(to_json(&(list, self.rank, &self.key, &self.target, &self.rule)))
    }

    pub(super) fn of_cursor(cursor: &str, list: &str) -> Result<Position, Failure> {
        let bytes = URL_SAFE_NO_PAD.decode(cursor).unwrap_or_default();
        match serde_json::from_slice::<(String, _, _, _, _)>(&bytes) {
            Ok((own, rank, key, target, rule)) if own == list => Ok(Position { rank, key, target, rule }),
            _ => Err(Cause::BadParameter.because(
                "`cursor` is not from this list; give the `next_cursor` of its last page, with the same order",
            )),
        }
    }
}

/// The first items of a list, each with its JSON. One more than was asked for shows that it goes on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Page {
    /// The items of the whole list, if they were counted.
    pub(super) total: Option<usize>,
    pub(super) items: Vec<(Position, String)>,
}

impl Page {
    /// Joins the pages of the workers.
    pub(super) fn merge(pages: impl IntoIterator<Item = Page>) -> Page {
        let mut all = Page { total: Some(0), items: Vec::new() };
        for page in pages {
            all.total = all.total.zip(page.total).map(|(a, b)| a + b);
            all.items.extend(page.items);
        }
        all.items.sort_by(|a, b| a.0.order(&b.0));
        all
    }

    /// The first `limit` items under `field`, and a cursor of `list` if there are more.
    pub(super) fn to_json(&self, field: &str, list: &str, limit: usize) -> String {
        let shown = &self.items[..limit.min(self.items.len())];
        let last = shown.last().filter(|_| self.items.len() > limit);
        let (cursor, total) =
            (to_json(&last.map(|last| last.0.cursor(list))), to_json(&self.total));
        let items = Vec::from_iter(shown.iter().map(|(_, json)| json.as_str())).join(",");
        format!(r#"{{"{field}":[{items}],"total":{total},"next_cursor":{cursor}}}"#)
    }
}
