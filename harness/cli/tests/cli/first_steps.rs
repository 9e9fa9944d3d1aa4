//! From a register map or a bare device to a first report.

use mbspec_profile::{Operation, Overrides, Profile};
use mbspec_runner::modbus_slave::Addresses;
use rstest::rstest;

use crate::support::{ALL, Folder};

#[test]
fn a_map_is_imported_served_and_run() {
    let folder = Folder::new();
    folder.write("map.csv", b"K\xFChler;;;\r\nRegister;Name;Datentyp;Zugriff\r\n30001;Temperatur;float;R\r\n40001;Soll;u16;RW\r\n40002;Stand;u32;R\r\nn/a;;;\r\n00001;Pumpe;bit;RW\r\n");
    folder.run("profile import map.csv").exits(2).says("--base 1   input address 0");
    let imported = folder.run("profile import map.csv --base 1 --unit 9");
    imported.exits(0).says("line 6 skipped").says("delete that line");
    for (name, text) in
        [("closed", imported.stdout.clone()), ("open", imported.stdout.replace("\nkeep_out = true", ""))]
    {
        folder.write("my.toml", text);
        folder.run("profile check my.toml").exits(0).says("unit 9").says("Stand");
        let (_server, port) = folder.serve(&format!("my.toml --pty {name}"));
        let ran = folder.run(&format!("run my.toml --port {port} {ALL} --strict --depth quick"));
        assert_eq!(
            ran.exits(0).stdout.contains("It will write test patterns to coils 0 (Pumpe), holding 0"),
            name == "open"
        );
    }
}

fn readable(profile: &Profile) -> Addresses {
    profile
        .map
        .areas()
        .filter(|area| area.serves(Operation::Read) && mbspec_wire::Table::PRIMARY.contains(&area.table))
        .map(|area| (area.table, area.span))
        .collect()
}

#[rstest]
#[case("modbus", "--pty link", "--port")]
#[case("modbus-ascii", "--pty link", "--ascii --unit 247 --port")]
#[case("modbus-tcp", "--tcp 127.0.0.1:0", "--tcp")]
fn discover_gets_the_readable_ranges_back(#[case] name: &str, #[case] serve: &str, #[case] reach: &str) {
    let folder = Folder::new();
    let (_server, place) = folder.serve(&format!("{name} {serve}"));
    let ran = folder.run(&format!("profile discover {reach} {place} --stride 256 --trace"));
    ran.exits(0).says("could have missed");
    assert!(!ran.stderr.contains("write "));
    let [found, real] = [&ran.stdout, mbspec_fixtures::profile(name).unwrap().text]
        .map(|text| Profile::parse(name, text, &Overrides::default()).unwrap());
    assert_eq!(readable(&found), readable(&real));
    assert_eq!(
        [found.limits.read_bits.most, found.limits.read_registers.most],
        [real.limits.read_bits.most, real.limits.read_registers.most]
    );
    assert_eq!(ran.stdout.contains("from = 200\nto = 200\nvolatile = true"), name == "modbus");
    folder.write("found.toml", &ran.stdout);
    folder.run(&format!("run found.toml {} {place} --depth quick", reach.split(' ').next_back().unwrap())).exits(0);
}

#[test]
fn every_help_has_examples() {
    let folder = Folder::new();
    let commands = "run list serve selftest soak restore report verify diff profile ports doctor send completions"
        .split(' ')
        .map(str::to_owned);
    for command in
        commands.chain(["list", "show", "check", "import", "discover", "schema"].map(|each| format!("profile {each}")))
    {
        folder.run(&format!("{command} --help")).exits(0).says(&format!("mbspec {command}")).says("Examples:");
    }
    folder.run("completions bash").exits(0).says("--update-baseline");
    let schema: serde_json::Value = serde_json::from_str(&folder.run("profile schema").stdout).unwrap();
    assert_eq!(schema["properties"]["area"]["items"]["properties"]["keep_out"]["type"], "boolean");
}

#[test]
fn colour_follows_no_color() {
    let folder = Folder::new();
    let has_colour = |variables: &[&str]| {
        let mut command = folder.command("run --only function/fc03");
        command
            .env_remove("NO_COLOR")
            .envs(variables.iter().map(|name| (name, "1")))
            .output()
            .unwrap()
            .stdout
            .contains(&0x1B)
    };
    assert_eq!(
        [has_colour(&[]), has_colour(&["CLICOLOR_FORCE"]), has_colour(&["CLICOLOR_FORCE", "NO_COLOR"])],
        [false, true, false]
    );
}

#[test]
fn every_family_has_a_schema_under_its_own_name() {
    for built_in in mbspec_fixtures::built_ins() {
        let family = mbspec_profile::document::family_of(built_in.text).unwrap();
        let ran = Folder::new().run(&format!("profile schema {family}"));
        // It is the right one if it has each section of the built-in.
        for section in built_in.text.lines().filter_map(|line| line.strip_prefix('[')) {
            let name = section.trim_start_matches('[').split(['.', ']']).next().unwrap();
            ran.says(&format!("\"{name}\": {{"));
        }
        ran.exits(0);
    }
}
