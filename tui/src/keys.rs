//! Key bindings, as data: the same table drives the keys, the footer and the help.

use Action::*;
use KeyCode::{BackTab, Char, Down, End, Enter, Esc, Home, Left, PageDown, PageUp, Right, Up};
use Tab::{Advice, Devices, Files, Heat, Latency, Similar, Spikes, Tenants, Why};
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

#[rustfmt::skip]
pub const BINDINGS: [Binding; 22] = [
    bind("?", "help", "this help", &Tab::ALL, &[(Char('?'), Help), (KeyCode::F(1), Help)]),
    bind("q", "quit", "quit (or ctrl+c)", &Tab::ALL, &[(Char('q'), Quit)]),
    bind("tab 1-9", "", "change tab; w is Why", &[], &[
        (KeyCode::Tab, NextTab(1)), (BackTab, NextTab(-1)), (Char('1'), Show(Heat)), (Char('2'), Show(Latency)), (Char('3'), Show(Spikes)),
        (Char('4'), Show(Similar)), (Char('5'), Show(Advice)), (Char('6'), Show(Tenants)), (Char('7'), Show(Devices)),
        (Char('8'), Show(Files)), (Char('w'), Show(Why)), (Char('9'), Show(Why)),
    ]),
    bind("←↓↑→", "move", "move the cursor (or hjkl, click)", &Tab::ALL, &[
        (Left, Move(-1, 0)), (Down, Move(0, 1)), (Up, Move(0, -1)), (Right, Move(1, 0)),
        (Char('h'), Move(-1, 0)), (Char('j'), Move(0, 1)), (Char('k'), Move(0, -1)), (Char('l'), Move(1, 0)),
    ]),
    bind("HJKL", "", "pan (or shift+arrows, drag)", &[], &[
        (Char('H'), Pan(-1, 0)), (Char('J'), Pan(0, 1)), (Char('K'), Pan(0, -1)), (Char('L'), Pan(1, 0)), (PageDown, Pan(0, 1)), (PageUp, Pan(0, -1)),
    ]),
    bind("enter", "show", "show the line on the heat map", &[Spikes, Similar, Advice, Files, Why, Devices], &[(Enter, Open)]),
    bind("s", "sort", "sort the list; reorder the matrix", &[Spikes, Similar, Files], &[(Char('s'), Sort)]),
    bind("b", "by folder", "list files or folders", &[Files], &[(Char('b'), Group)]),
    bind("t T", "time", "longer, shorter columns (ctrl+wheel)", &[Heat, Latency, Tenants, Files, Devices], &[
        (Char('t'), ZoomTime(false)), (Char('T'), ZoomTime(true)), (Char(']'), ZoomTime(false)), (Char('['), ZoomTime(true)),
    ]),
    bind("+ -", "zoom", "zoom offsets (or wheel)", &[Heat], &[(Char('+'), ZoomOffsets(true)), (Char('='), ZoomOffsets(true)), (Char('-'), ZoomOffsets(false))]),
    bind("m", "metric", "requests, bytes or latency", &[Heat], &[(Char('m'), Metric)]),
    bind("r", "r/w", "all, reads or writes", &[Heat, Latency], &[(Char('r'), Direction)]),
    bind("d D", "device", "next, previous device", &Tab::ALL, &[(Char('d'), NextDevice(1)), (Char('D'), NextDevice(-1))]),
    bind("space", "pause", "pause, or go on", &[Heat, Latency, Tenants], &[(Char(' '), Pause), (Char('p'), Pause)]),
    bind("g", "go to", "go to a time", &[Heat, Latency, Tenants], &[(Char('g'), GoTo)]),
    bind("home end", "", "the oldest, the newest; 0 resets zoom", &[], &[(Char('0'), Reset), (Home, Oldest), (End, Newest), (Char('G'), Newest)]),
    
    bind("o", "areas", "outline spike areas", &[Heat], &[(Char('o'), Outlines)]),
    bind("c", "companions", "mark the cursor's companions", &[Heat], &[(Char('c'), Companions)]),
    bind("C", "clusters", "colour by cluster", &[Heat], &[(Char('C'), Clusters)]),
    bind("f F", "files", "the busiest, the largest files here", &[Heat, Spikes, Advice], &[(Char('f'), BusiestFiles), (Char('F'), LargestFiles)]),
        bind("n", "snoop", "single requests here, as they come", &[Heat], &[(Char('n'), Snoop)]),
    bind("esc", "", "close, cancel, hide the cursor", &[], &[(Esc, Back)]),
    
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
