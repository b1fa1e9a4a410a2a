//! Runs the real binary in a pseudo-terminal and paints what it shows.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, anyhow};
use fontdue::Font;
use portable_pty::{CommandBuilder, PtySize};

use crate::packages;
use crate::shell::{Run, command, root};

const FONTS: [&str; 2] = [
    "/usr/share/fonts/truetype/dejavu/DejaVuSansMono.ttf",
    "/usr/share/fonts/truetype/dejavu/DejaVuSansMono-Bold.ttf",
];
const CELL: (usize, usize) = (9, 18);
const MARGIN: usize = 10;
const PAPER: [u8; 3] = [10, 11, 16];
const INK: [u8; 3] = [220, 223, 230];

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, default_value = "docs/screen.png")]
    out: PathBuf,
    #[arg(long, default_value_t = 150)]
    columns: u16,
    #[arg(long, default_value_t = 44)]
    rows: u16,
    /// Keys to press first
    #[arg(long, default_value = "2tt")]
    keys: String,
    /// Seconds to wait before the keys
    #[arg(long, default_value_t = 6)]
    wait: u64,
    /// This program, instead of a fresh release build
    #[arg(long)]
    program: Option<PathBuf>,
    /// blkheat's arguments
    #[arg(last = true, default_value = "demo")]
    arguments: Vec<String>,
}

fn capture(arguments: &Arguments) -> Result<vt100::Screen> {
    if arguments.program.is_none() {
        command("cargo build --release --locked").run()?;
    }
    let terminal = portable_pty::native_pty_system().openpty(PtySize {
        rows: arguments.rows,
        cols: arguments.columns,
        ..PtySize::default()
    })?;
    let mut program = CommandBuilder::new(
        root().join(arguments.program.clone().unwrap_or_else(|| "target/release/blkheat".into())),
    );
    program.args(&arguments.arguments);
    program.cwd(root());
    program.env("TERM", "xterm-256color");
    program.env(
        "COLORTERM",
        std::env::var("COLORTERM").unwrap_or_else(|_| "truecolor".to_owned()),
    );
    let mut child = terminal.slave.spawn_command(program)?;
    let mut output = terminal.master.try_clone_reader()?;
    let mut keys = terminal.master.take_writer()?;
    let parser = Arc::new(Mutex::new(vt100::Parser::new(
        arguments.rows.try_into()?,
        arguments.columns.try_into()?,
        0,
    )));
    let fed = parser.clone();
    std::thread::spawn(move || {
        let mut bytes = [0; 1 << 16];
        while let (Ok(length @ 1..), Ok(mut parser)) = (output.read(&mut bytes), fed.lock()) {
            parser.process(&bytes[..length]);
        }
    });
    std::thread::sleep(Duration::from_secs(arguments.wait));
    for key in arguments.keys.bytes() {
        keys.write_all(&[key])?;
        std::thread::sleep(Duration::from_millis(60));
    }
    std::thread::sleep(Duration::from_millis(1500));
    let screen = parser.lock().map_err(|_| anyhow!("the reader failed"))?.screen().clone();
    keys.write_all(b"\x03")?;
    child.wait()?;
    Ok(screen)
}

fn rgb(color: vt100::Color, default: [u8; 3]) -> [u8; 3] {
    match color {
        vt100::Color::Rgb(red, green, blue) => [red, green, blue],
        vt100::Color::Idx(grey @ 232..) => [8 + 10 * (grey - 232); 3],
        vt100::Color::Idx(cube @ 16..) => [36, 6, 1]
            .map(|place| [0, 95, 135, 175, 215, 255][usize::from((cube - 16) / place % 6)]),
        _ => default,
    }
}

/// How much ink each pixel of a cell has. Blocks and lines are drawn exactly, as terminals do, so that they meet.
fn coverage(symbol: char, font: &Font) -> Vec<u8> {
    let (width, height) = CELL;
    let code = symbol as usize;
    let middle = (width / 2, height / 2);
    let exact = |inked: &dyn Fn(usize, usize) -> bool| {
        (0..width * height)
            .map(|at| {
                if inked(at % width, at / width) {
                    255
                } else {
                    0
                }
            })
            .collect()
    };
    match symbol {
        '▀' => exact(&|_, y| y < height / 2),
        '▁'..='█' => exact(&|_, y| (height - y) * 8 <= (code - 0x2580) * height),
        '▉'..='▏' => exact(&|x, _| x * 8 < (0x2590 - code) * width),
        '─' => exact(&|_, y| y == middle.1),
        '│' => exact(&|x, _| x == middle.0),
        '╭' | '╮' | '╯' | '╰' => exact(&|x, y| {
            y == middle.1 && (x > middle.0) == "╭╰".contains(symbol) && x != middle.0
                || x == middle.0 && (y > middle.1) == "╭╮".contains(symbol) && y != middle.1
        }),
        _ => {
            let (metrics, bitmap) = font.rasterize(symbol, 15.0);
            let ink = |at: usize| {
                let x = (at % width) as i32 - metrics.xmin;
                let y = (at / width) as i32 - (14 - metrics.height as i32 - metrics.ymin);
                let inside = (0..metrics.width as i32).contains(&x)
                    && (0..metrics.height as i32).contains(&y);
                if inside {
                    bitmap[y as usize * metrics.width + x as usize]
                } else {
                    0
                }
            };
            (0..width * height).map(ink).collect()
        }
    }
}

pub fn take(arguments: &Arguments) -> Result<()> {
    packages::install("fonts-dejavu-core")?;
    let font = |path| {
        Font::from_bytes(std::fs::read(path)?, Default::default())
            .map_err(|error| anyhow!("{path}: {error}"))
    };
    let screen = capture(arguments)?;
    let fonts = [font(FONTS[0])?, font(FONTS[1])?];
    let width = usize::from(arguments.columns) * CELL.0 + 2 * MARGIN;
    let height = usize::from(arguments.rows) * CELL.1 + 2 * MARGIN;
    let mut pixels = vec![PAPER; width * height];
    for (row, column) in
        (0..arguments.rows).flat_map(|row| (0..arguments.columns).map(move |column| (row, column)))
    {
        let Some(cell) = screen.cell(row, column) else {
            continue;
        };
        let ink = rgb(cell.fgcolor(), INK);
        let paper = rgb(cell.bgcolor(), PAPER);
        let (ink, paper) = if cell.inverse() {
            (paper, ink)
        } else {
            (ink, paper)
        };
        for (at, amount) in coverage(
            cell.contents().chars().next().unwrap_or(' '),
            &fonts[usize::from(cell.bold())],
        )
        .into_iter()
        .enumerate()
        {
            let amount = if cell.underline() && at / CELL.0 == CELL.1 - 1 {
                255
            } else {
                u32::from(amount)
            };
            let x = MARGIN + usize::from(column) * CELL.0 + at % CELL.0;
            let y = MARGIN + usize::from(row) * CELL.1 + at / CELL.0;
            pixels[y * width + x] = [0, 1, 2].map(|part| {
                ((u32::from(ink[part]) * amount + u32::from(paper[part]) * (255 - amount)) / 255)
                    as u8
            });
        }
    }
    let mut encoder = png::Encoder::new(
        std::fs::File::create(root().join(&arguments.out))?,
        width as u32,
        height as u32,
    );
    encoder.set_color(png::ColorType::Rgb);
    Ok(encoder.write_header()?.write_image_data(pixels.as_flattened())?)
}
