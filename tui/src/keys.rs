//! Key bindings, as data: the same table drives the keys, the footer and the help.

use Action::*;
use KeyCode::{BackTab, Char, Down, End, Enter, Esc, Home, Left, PageDown, PageUp, Right, Up};
use Tab::{Advice, Compare, Files, Heat, Latency, Overview, Similar, Spikes, Tenants, Why};
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use crate::app::Tab;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Quit,
    Help,
    Back,
    NextTab(i64),
    Show(Tab),
    NextDevice(i64),
    Metric,
    Direction,
    Pause,
    /// Columns and rows.
    Move(i64, i64),
    Pan(i64, i64),
    /// True is closer.
    ZoomOffsets(bool),
    ZoomTime(bool),
    Reset,
    Newest,
    Oldest,
    GoTo,
    Outlines,
    Companions,
    Clusters,
    BusiestFiles,
    LargestFiles,
    Group,
    Snoop,
    Sort,
    Reverse,
    Filter,
    Fold,
    Open,
}

pub struct Binding {
    pub keys: &'static str,
    /// For the footer.
    pub word: &'static str,
    pub meaning: &'static str,
    /// The tabs whose footers list it.
    pub tabs: &'static [Tab],
    actions: &'static [(KeyCode, Action)],
}

const fn bind(
    keys: &'static str,
    word: &'static str,
    meaning: &'static str,
    tabs: &'static [Tab],
    actions: &'static [(KeyCode, Action)],
) -> Binding {
    Binding { keys, word, meaning, tabs, actions }
}

const LISTS: &[Tab] = &[Files, Tenants, Spikes, Similar, Advice, Why, Compare];

#[rustfmt::skip]
pub const BINDINGS: [Binding; 24] = [
    bind("?", "help", "this help", &Tab::ALL, &[(Char('?'), Help), (KeyCode::F(1), Help)]),
    bind("q", "quit", "quit (or ctrl+c)", &Tab::ALL, &[(Char('q'), Quit)]),
    bind("tab 1-9", "", "change tab; w is Why", &[], &[
        (KeyCode::Tab, NextTab(1)), (BackTab, NextTab(-1)), (Char('1'), Show(Overview)), (Char('2'), Show(Heat)),
        (Char('3'), Show(Latency)), (Char('4'), Show(Files)), (Char('5'), Show(Tenants)), (Char('6'), Show(Spikes)),
        (Char('7'), Show(Similar)), (Char('8'), Show(Advice)), (Char('9'), Show(Why)), (Char('w'), Show(Why)),
    ]),
    bind("←↓↑→", "move", "move (or hjkl, click)", &Tab::ALL, &[
        (Left, Move(-1, 0)), (Down, Move(0, 1)), (Up, Move(0, -1)), (Right, Move(1, 0)),
        (Char('h'), Move(-1, 0)), (Char('j'), Move(0, 1)), (Char('k'), Move(0, -1)), (Char('l'), Move(1, 0)),
    ]),
    bind("HJKL", "", "pan (or shift, drag)", &[], &[
        (Char('H'), Pan(-1, 0)), (Char('J'), Pan(0, 1)), (Char('K'), Pan(0, -1)), (Char('L'), Pan(1, 0)),
        (PageDown, Pan(0, 1)), (PageUp, Pan(0, -1)),
    ]),
    bind("enter", "show", "open it, or show on map", &[Overview, Spikes, Similar, Advice, Files, Why], &[(Enter, Open)]),
    bind("s S", "sort", "sort by column; reverse", LISTS, &[(Char('s'), Sort), (Char('S'), Reverse)]),
    bind("/", "filter", "filter the list", LISTS, &[(Char('/'), Filter)]),
    bind("b", "view", "folders, offsets, curves", &[Files, Similar, Advice], &[(Char('b'), Group)]),
    bind("t T", "time", "longer, shorter columns", &[Overview, Heat, Latency, Tenants, Files, Compare], &[
        (Char('t'), ZoomTime(false)), (Char('T'), ZoomTime(true)), (Char(']'), ZoomTime(false)), (Char('['), ZoomTime(true)),
    ]),
    bind("+ -", "zoom", "zoom offsets (or wheel)", &[Heat], &[(Char('+'), ZoomOffsets(true)), (Char('='), ZoomOffsets(true)), (Char('-'), ZoomOffsets(false))]),
    bind("z", "fold", "fold idle ranges, or not", &[Heat], &[(Char('z'), Fold)]),
    bind("m", "metric", "time, requests or bytes", &[Overview, Heat, Files, Tenants], &[(Char('m'), Metric)]),
    bind("v", "compare", "compare before and after", &[Overview, Heat, Latency], &[(Char('v'), Show(Compare))]),
    bind("r", "r/w", "all, reads or writes", &[Heat, Latency], &[(Char('r'), Direction)]),
    bind("d D", "device", "next, previous device", &Tab::ALL, &[(Char('d'), NextDevice(1)), (Char('D'), NextDevice(-1))]),
    bind("space", "pause", "pause, or go on", &[Overview, Heat, Latency, Tenants, Compare], &[(Char(' '), Pause), (Char('p'), Pause)]),
    bind("g", "go to", "go to a time", &[Heat, Latency, Tenants, Compare], &[(Char('g'), GoTo)]),
    bind("home end", "", "oldest, newest; 0 resets", &[], &[(Char('0'), Reset), (Home, Oldest), (End, Newest), (Char('G'), Newest)]),
    bind("o", "areas", "outline spike areas", &[Heat], &[(Char('o'), Outlines)]),
    bind("c C", "companions", "companions; all groups", &[Heat], &[(Char('c'), Companions), (Char('C'), Clusters)]),
    bind("f F", "files", "busiest, largest files", &[Heat, Spikes, Advice], &[(Char('f'), BusiestFiles), (Char('F'), LargestFiles)]),
    bind("n", "snoop", "single requests here", &[Heat], &[(Char('n'), Snoop)]),
    bind("esc", "", "close, clear, cancel", &[], &[(Esc, Back)]),
];

pub fn action(key: KeyEvent) -> Option<Action> {
    if key.modifiers.contains(KeyModifiers::CONTROL) {
        return (key.code == Char('c')).then_some(Quit);
    }
    let (_, action) = BINDINGS
        .iter()
        .flat_map(|binding| binding.actions)
        .find(|(code, _)| *code == key.code)?;
    Some(match *action {
        Move(columns, rows) if key.modifiers.contains(KeyModifiers::SHIFT) => Pan(columns, rows),
        action => action,
    })
}
