//! Headless Chromium, driven through its DevTools pipe.

use std::io::Write;

use serde_json::{Value, json};

use super::{Place, Running, wait_for};

pub struct Browser {
    running: Running,
    _place: Place,
    session: Option<Value>,
    calls: u64,
}

impl Browser {
    pub fn open(url: &str) -> Browser {
        // It reads calls from descriptor 3, answers on 4, and ends when the pipe closes.
        let place = Place::new();
        let running = place.shell(
            "exec chromium --headless --no-sandbox --disable-gpu --disable-background-networking \
             --user-data-dir=profile --window-size=1280,900 --remote-debugging-pipe 3<&0 4>&1 1>&2",
        );
        let mut browser = Browser { running, _place: place, session: None, calls: 0 };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let tab = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = Some(browser.call("Target.attachToTarget", tab)["sessionId"].clone());
        browser.call("Runtime.enable", json!({}));
        browser.call("Log.enable", json!({}));
        browser.call("Page.navigate", json!({"url": url}));
        browser
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        let pipe = self.running.child.stdin.as_mut().unwrap();
        pipe.write_all(format!("{call}\0").as_bytes()).unwrap();
        let (start, mut answer) = (format!(r#"{{"id":{},"#, self.calls), None);
        self.running.until(method, |running| {
            let all = running.stdout();
            let found = all.rsplit('\0').skip(1).find(|message| message.starts_with(&start));
            answer = found.map(|message| serde_json::from_str::<Value>(message).unwrap());
            answer.is_some()
        });
        answer.unwrap()["result"].take()
    }

    /// The value of some JavaScript in the page. Null if it throws.
    pub fn evaluate(&mut self, script: &str) -> Value {
        let script = format!("try {{ {script} }} catch {{ null }}");
        self.call("Runtime.evaluate", json!({"expression": script, "returnByValue": true}))["result"]
            ["value"]
            .take()
    }

    /// The text of each element that `selector` matches.
    pub fn texts(&mut self, selector: &str) -> Value {
        self.evaluate(&format!(
            "[...document.querySelectorAll({selector:?})].map(e => e.innerText)"
        ))
    }

    #[track_caller]
    pub fn until_texts(&mut self, selector: &str, texts: &[&str]) {
        wait_for(&format!("{texts:?} in {selector}"), || self.texts(selector) == json!(texts));
    }

    pub fn click(&mut self, selector: &str) {
        assert_eq!(self.evaluate(&format!("document.querySelector({selector:?}).click(); 1")), 1);
    }

    /// Types over what the field holds.
    pub fn fill(&mut self, selector: &str, text: &str) {
        self.evaluate(&format!(
            "const e = document.querySelector({selector:?}); e.focus(); e.select()"
        ));
        self.call("Input.insertText", json!({"text": text}));
    }

    /// The page's uncaught errors, and its breaches of its content security policy.
    pub fn faults(&self) -> Vec<String> {
        let is_fault = |event: &&str| {
            event.contains("Runtime.exceptionThrown") || event.contains(r#""source":"security""#)
        };
        self.running.stdout().split('\0').filter(is_fault).map(str::to_owned).collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.running.child.stdin = None;
        if !std::thread::panicking() {
            wait_for("the browser to end", || self.running.has_ended());
        }
    }
}
