//! The layout of `top`.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Row, Table, TableState};

use super::model::{Flow, Gauge, Model};
use crate::report::format::{clock, rate, size};
use crate::report::{count, escape};
use crate::view::Connection;
use crate::view::Side;

/// From this width, the two directions go side by side.
const WIDE: u16 = 116;

pub(super) fn screen(frame: &mut Frame, model: &Model) {
    let names = relays(model, frame.area().width);
    let rows = [Length(1), Length(names.len() as u16), Fill(1)];
    let [title, service, body] = Layout::vertical(rows).areas(frame.area());
    heading(frame, title, model);
    frame.render_widget(Paragraph::new(names), service);
    let Some(connection) = model.selected().map(|at| &model.now.connections[at]) else {
        let waiting = Paragraph::new("\n Waiting for a connection.").dim();
        return frame.render_widget(waiting, body);
    };
    let flows = Side::BOTH.map(|from| model.flow(connection, from));
    let height = flows[0].gauges.len() as u16 + 2;
    let (panels, list) = if body.width >= WIDE {
        let [both, list] = Layout::vertical([Length(height), Fill(1)]).areas(body);
        (Layout::horizontal([Fill(1); 2]).areas(both), list)
    } else {
        let [a, b, list] = Layout::vertical([Length(height), Length(height), Fill(1)]).areas(body);
        ([a, b], list)
    };
    for ((from, flow), area) in Side::BOTH.into_iter().zip(&flows).zip(panels) {
        panel(frame, area, connection.id, from, flow);
    }
    connections(frame, list, model);
}

fn heading(frame: &mut Frame, area: Rect, model: &Model) {
    let state = match model.is_stale {
        true => "the relay is not answering".red().bold(),
        false => count(model.now.open as u64, "connection").into(),
    };
    let path = format!("  {}", escape(&model.title)).dim();
    let keys = "↑↓ select  q quit ";
    let shown = if area.width < 60 { "q quit " } else { keys };
    let width = Length(shown.chars().count() as u16);
    let [left, right] = Layout::horizontal([Fill(1), width]).spacing(1).areas(area);
    frame.render_widget(Line::from(vec![" putnext top  ".bold(), state, path]), left);
    frame.render_widget(shown.dim(), right);
}

/// Each relay of a service, and how many connections it has.
fn relays(model: &Model, width: u16) -> Vec<Line<'static>> {
    let mut lines = Vec::<Line>::new();
    for relay in &model.now.relays {
        let note = if relay.state == "ended" {
            "ended".into()
        } else {
            relay.open.to_string()
        };
        let spans = [
            format!(" {}", escape(&relay.name)).bold(),
            format!(" {note} ").into(),
        ];
        let more: usize = spans.iter().map(Span::width).sum();
        match lines
            .last_mut()
            .filter(|line| line.width() + more <= width.into())
        {
            Some(line) => line.extend(spans),
            None => lines.push(Line::from_iter(spans)),
        }
    }
    lines
}

fn panel(frame: &mut Frame, area: Rect, id: u64, from: Side, flow: &Flow) {
    let (mut verdict, color) = verdict(flow);
    if verdict.len() + 4 > usize::from(area.width) {
        verdict.truncate(verdict.find(':').unwrap_or(verdict.len()));
    }
    let block = Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(Style::new().fg(color))
        .padding(Padding::horizontal(1))
        .title(
            format!(" #{id} {from} → {} ", from.other())
                .bold()
                .fg(Color::Reset),
        )
        .title_bottom(format!(" {} ", escape(&verdict)).bold());
    let width = usize::from(block.inner(area).width);
    let names = flow
        .gauges
        .iter()
        .map(|gauge| escape(&gauge.step.label()).chars().count());
    let name_width = names.max().unwrap_or(0).min(12);
    let row = |(i, gauge)| row(gauge, flow.culprit == Some(i), name_width, width);
    let rows: Vec<_> = flow.gauges.iter().enumerate().map(row).collect();
    frame.render_widget(Paragraph::new(rows).block(block), area);
}

fn verdict(flow: &Flow) -> (String, Color) {
    let name = |gauge: &Gauge| format!("{} {}", gauge.step.side, gauge.step.label());
    let last = flow.gauges.len().saturating_sub(1);
    if let Some(failed) = flow.gauges.iter().find(|gauge| gauge.step.queue.failed) {
        return (format!("failed at {}", name(failed)), Color::Red);
    }
    match flow.culprit.map(|at| (name(&flow.gauges[at]), at == last)) {
        Some((name, true)) if flow.rate() == 0.0 => {
            (format!("stuck at {name}: nothing is reading"), Color::Red)
        }
        Some((name, true)) => (format!("held up at {name}: its reader is slow"), Color::Red),
        Some((name, false)) => (format!("held up at {name}"), Color::Red),
        None if flow.gauges.iter().any(|gauge| gauge.rate > 0.0) => {
            (format!("flowing at {}", rate(flow.rate())), Color::Green)
        }
        None if flow
            .gauges
            .last()
            .is_some_and(|gauge| gauge.step.queue.ended) =>
        {
            ("ended".into(), Color::DarkGray)
        }
        None => ("idle".into(), Color::DarkGray),
    }
}

/// The gauge gets the room that is left. In a narrow window, figures give way to it.
fn row(gauge: &Gauge, is_culprit: bool, name_width: usize, width: usize) -> Line<'static> {
    const LEAST_BAR: usize = 8;
    let (step, queue) = (gauge.step, gauge.step.queue);
    let color = match (is_culprit, gauge.is_full) {
        (true, _) => Color::Red,
        (_, true) => Color::Yellow,
        _ => Color::Green,
    };
    let name = Span::from(format!(
        "{:name_width$.name_width$} ",
        escape(&step.label())
    ));
    let mut room = width.saturating_sub("right ".len() + name_width + " < ".len());
    let mut figures = String::new();
    for figure in [
        format!(" {:>8}", size(queue.queued)),
        format!(" {:>10}", rate(gauge.rate)),
    ] {
        if room >= figure.len() + LEAST_BAR {
            room -= figure.len();
            figures += &figure;
        }
    }
    // A queue of small messages is full of memory before it is full of bytes.
    let fill = match queue.full {
        true => 1.0,
        false => queue.queued as f64 / queue.hiwat.max(1) as f64,
    };
    let filled = ((fill * room as f64).ceil() as usize).min(room);
    Line::from(vec![
        format!("{:6}", step.side).dim(),
        if is_culprit { name.red().bold() } else { name },
        "█".repeat(filled).fg(color),
        "·".repeat(room - filled).dark_gray(),
        if is_culprit {
            " ◀".red().bold()
        } else {
            "  ".into()
        },
        if queue.queued > 0 || gauge.rate > 0.0 {
            figures.into()
        } else {
            figures.dim()
        },
    ])
}

fn connections(frame: &mut Frame, area: Rect, model: &Model) {
    let titles = [
        "id",
        "relay",
        "peer",
        "stacks",
        "→ right",
        "← left",
        "queued",
        "age",
        "held up at",
    ];
    let cells = |c: &Connection| {
        let [rightward, leftward] = Side::BOTH.map(|from| rate(model.flow(c, from).rate()));
        let culprit = model
            .culprit(c)
            .map(|step| format!("{} {}", step.side, step.label()));
        [
            c.id.to_string(),
            c.relay.clone().unwrap_or_default(),
            c.peer.clone().unwrap_or_default(),
            format!("{} ↔ {}", c.left.stack, c.right.stack),
            rightward,
            leftward,
            size(c.queued()),
            clock(c.seconds),
            culprit.unwrap_or_default(),
        ]
        .map(|cell| escape(&cell))
    };
    let rows: Vec<_> = model.now.connections.iter().map(cells).collect();
    let least = [2, 5, 4, 6, 10, 10, 8, 4, 10];
    let width = |i: usize| {
        rows.iter()
            .map(|row| row[i].chars().count())
            .fold(least[i], usize::max)
    };

    // Columns are given room in order of worth.
    let (mut room, mut shown) = (usize::from(area.width), Vec::new());
    let is_wanted = |&column: &usize| column != 1 || !model.now.relays.is_empty();
    for column in [0, 1, 8, 4, 5, 2, 6, 3, 7].into_iter().filter(is_wanted) {
        if let Some(rest) = room.checked_sub(width(column) + 2) {
            room = rest;
            shown.push(column);
        }
    }
    shown.sort_unstable();
    let cell = |column: usize, text: &str| match column {
        0 | 4..=7 => Line::from(text.to_string()).right_aligned(),
        _ => Line::from(text.to_string()),
    };
    let row = |cells: &[String; 9]| {
        let row = Row::new(shown.iter().map(|&i| cell(i, &cells[i])));
        if cells[8].is_empty() { row } else { row.red() }
    };
    let table = Table::new(rows.iter().map(row), shown.iter().map(|&i| width(i) as u16))
        .header(Row::new(shown.iter().map(|&i| cell(i, titles[i]))).dim())
        .column_spacing(2)
        .highlight_symbol("▸ ")
        .row_highlight_style(Style::new().bold());
    let mut state = TableState::new().with_selected(model.selected());
    frame.render_stateful_widget(table, area, &mut state);
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::control::Listing;
    use crate::view::{Queue, Relay, Stack, Stage};

    /// Two connections. In the second, `rate` is full, and so is everything before it.
    fn model() -> Model {
        let queue = |full| Queue {
            full,
            queued: if full { 65536 } else { 0 },
            hiwat: 65536,
            ..Queue::default()
        };
        let stack = |module: &str, read, write| Stack {
            stack: format!("tcp+{module}"),
            stages: Vec::from(["tcp", module, "head"].map(|name| Stage {
                shared: None,
                name: name.into(),
                read: queue(read && name == module),
                write: queue(write && name == module),
            })),
            ..Stack::default()
        };
        let connections = [(1, false), (2, true)].map(|(id, full)| Connection {
            id,
            relay: Some("web".into()),
            peer: Some("\x1b[2J".into()),
            seconds: 1.0,
            waiting: false,
            left: stack("lines", full, false),
            right: stack("rate", false, full),
        });
        let mut model = Model::new("ctl".into());
        model.update(Listing {
            open: 2,
            connections: connections.into(),
            relays: Vec::new(),
        });
        model
    }

    fn picture(model: &Model, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| screen(frame, model)).unwrap();
        terminal.backend().to_string()
    }

    #[test]
    fn the_last_full_stage_is_marked_at_any_usable_width() {
        for width in [32, 40, 80, 160] {
            let picture = picture(&model(), width, 24);
            assert!(picture.contains("#2 left → right"), "{picture}");
            assert!(picture.contains("held up at right rate"), "{picture}");
            let marked: Vec<_> = picture.lines().filter(|line| line.contains('◀')).collect();
            assert!(
                matches!(marked[..], [line] if line.contains("right rate  ████")),
                "{picture}"
            );
            assert!(!picture.contains('\x1b'));
        }
    }

    #[test]
    fn a_stage_that_is_draining_to_its_low_mark_is_still_the_one_marked() {
        let mut model = model();
        let rate = &mut model.now.connections[1].right.stages[1].write;
        (rate.full, rate.writer_waits, rate.queued) = (false, true, 20_000);
        assert!(picture(&model, 80, 24).contains("held up at right rate"));
    }

    #[test]
    fn the_users_choice_outranks_the_held_up_connection() {
        let mut model = model();
        model.step(-1);
        model.step(-1);
        assert!(picture(&model, 80, 24).contains("#1 left → right"));
    }

    #[test]
    fn every_relay_of_a_service_is_named_even_with_no_connection() {
        let mut model = model();
        model.now.relays = Vec::from([("console", 0), ("web", 2)].map(|(name, open)| Relay {
            name: name.into(),
            open,
            ..Relay::default()
        }));
        let picture = picture(&model, 80, 24);
        assert!(picture.contains("console 0  web 2"), "{picture}");
        assert!(picture.contains("2  web "), "{picture}");
    }

    #[test]
    fn no_window_is_too_small() {
        for (width, height) in (0..34).flat_map(|width| [0, 1, 2, 9].map(|h| (width, h))) {
            let lines = picture(&model(), width.max(1), height).lines().count();
            assert_eq!(lines, usize::from(height));
        }
    }
}
