//! The parts of a key that differ from record to record: its tags, and the names of its values.

/// The columns of one record that a `*` in the key stands for.
#[derive(Debug, Default)]
pub(super) struct Tags(Vec<(usize, String, String)>);

impl Tags {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds a tag to the key's column at `index`. An empty one is as good as none.
    pub(super) fn add(&mut self, index: usize, name: &str, value: &str) {
        let escaped =
            |text: &str| text.replace('\\', "\\\\").replace(',', "\\,").replace('=', "\\=");
        self.0.extend((!value.is_empty()).then(|| (index, escaped(name), escaped(value))));
    }

    /// Writes the `key`: those of its `cells` that are given, and `a=1,b=2` in place of each `*`.
    pub(super) fn join<'a>(
        &mut self,
        cells: impl Iterator<Item = Option<&'a str>>,
        key: &mut String,
    ) {
        // Of two tags with one name, the later is from the nearer object.
        self.0.reverse();
        self.0.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        self.0.dedup_by(|a, b| (a.0, &a.1) == (b.0, &b.1));
        key.clear();
        for (index, cell) in cells.enumerate() {
            push_part(key, cell.unwrap_or_default());
            for (count, (_, name, value)) in self.0.iter().filter(|tag| tag.0 == index).enumerate()
            {
                let between = if count > 0 {
                    ","
                } else if key.is_empty() {
                    ""
                } else {
                    "/"
                };
                key.extend([between, name, "=", value]);
            }
        }
    }
}

/// The values of one record, with their names.
#[derive(Debug, Default)]
pub(super) struct Named {
    name: String,
    /// Each with what its column adds to the name.
    values: Vec<(String, f64)>,
    whole: String,
}

impl Named {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.name.clear();
        self.values.clear();
    }

    pub(super) fn set_name(&mut self, name: &str) {
        name.clone_into(&mut self.name);
    }

    /// A record's fields may be read again from the first, which then replaces them all.
    pub(super) fn add(&mut self, suffix: &str, value: f64) {
        if self.values.first().is_some_and(|(first, _)| first == suffix) {
            self.values.clear();
        }
        self.values.push((suffix.to_owned(), value));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The most bytes that a name adds to a key.
    pub(super) fn longest(&self) -> usize {
        2 + self.name.len() + self.values.iter().map(|(suffix, _)| suffix.len()).max().unwrap_or(0)
    }

    /// Gives `visit` each value, with its name added to `key`.
    pub(super) fn each(&mut self, key: &str, mut visit: impl FnMut(&str, f64)) {
        for (suffix, value) in &self.values {
            key.clone_into(&mut self.whole);
            push_part(&mut self.whole, &self.name);
            push_part(&mut self.whole, suffix);
            visit(&self.whole, *value);
        }
    }
}

fn push_part(key: &mut String, part: &str) {
    key.extend([if key.is_empty() || part.is_empty() { "" } else { "/" }, part]);
}
