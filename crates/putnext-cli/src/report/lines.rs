//! The subscriber that makes a line of standard error from each of the command's `tracing` events.

use std::fmt::{self, Write as _};
use std::sync::Mutex;
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use super::{escape, is_unsafe_to_show, stderr};
use crate::lock;

static STYLE: Mutex<Style> = Mutex::new(Style::Bare);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    Bare,
    /// Text, after the time.
    Timed,
    Json,
}

/// Installs the subscriber. Nothing that is logged before this is shown.
pub(crate) fn start() {
    // A program that embeds the command may have its own, which then gets the events.
    _ = tracing::subscriber::set_global_default(Lines);
}

pub(crate) fn set_style(style: Style) {
    *lock(&STYLE) = style;
}

struct Lines;

/// It takes no spans, so the library's cost nothing.
impl Subscriber for Lines {
    fn enabled(&self, what: &Metadata) -> bool {
        what.is_event() && what.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::INFO)
    }

    fn event(&self, event: &Event) {
        let (mut fields, level) = (Fields::default(), *event.metadata().level());
        event.record(&mut fields);
        let time = humantime::format_rfc3339_millis(SystemTime::now());
        let style = *lock(&STYLE);
        stderr::print(&match style {
            Style::Bare => fields.text(level),
            Style::Timed => format!("{time} {}", fields.text(level)),
            Style::Json => fields.json(time, level),
        });
    }

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[derive(Default)]
struct Fields(Vec<(&'static str, Value)>);

impl Fields {
    fn get(&self, name: &str) -> Option<String> {
        let (_, value) = self.0.iter().find(|(key, _)| *key == name)?;
        Some(value.as_str().map_or_else(|| value.to_string(), Into::into))
    }

    /// Only complaints are in the command's name. The message repeats any figures.
    fn text(&self, level: Level) -> String {
        let mut line = String::from(if level == Level::INFO {
            ""
        } else {
            "putnext: "
        });
        line.extend(self.get("relay").map(|name| name + ": "));
        if let Some(id) = self.get("connection") {
            let from = self.get("peer").map(|peer| format!(" from {peer}"));
            _ = write!(line, "connection {id}{}: ", from.unwrap_or_default());
        }
        line.extend(self.get("message"));
        let detail = self.get("detail").unwrap_or_default();
        let lines = [&*line].into_iter().chain(detail.lines());
        lines.map(|line| escape(line) + "\n").collect()
    }

    fn json(&self, time: impl fmt::Display, level: Level) -> String {
        let level = level.as_str().to_ascii_lowercase();
        let mut line = format!(r#"{{"time":"{time}","level":"{level}""#);
        for (key, value) in &self.0 {
            _ = write!(line, r#","{key}":"#);
            // JSON lets through some characters that a terminal would act on.
            for c in value.to_string().chars() {
                match is_unsafe_to_show(c) {
                    true => _ = write!(line, r"\u{:04x}", u32::from(c)),
                    false => line.push(c),
                }
            }
        }
        line + "}\n"
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.0.push((field.name(), format!("{value:?}").into()));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.push((field.name(), value.into()));
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.push((field.name(), value.into()));
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.0.push((field.name(), value.into()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peers_text_stays_one_harmless_line() {
        let text = "a\"}\n\x1b[2J\u{9b}\u{202e}\\";
        let fields = Fields(vec![("message", text.into())]);
        let json = fields.json("now", Level::WARN);
        assert_eq!(
            serde_json::from_str::<Value>(&json).unwrap()["message"],
            text
        );
        for line in [json, fields.text(Level::WARN)] {
            assert_eq!(line.matches(is_unsafe_to_show).collect::<String>(), "\n");
        }
    }
}
