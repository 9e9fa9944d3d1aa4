//! What a header suggests of its column. The column's cells have the last word.

use super::Words;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::import) enum Hint {
    /// With how strongly, from 1.
    Address(u8),
    End,
    Table,
    FunctionCode,
    Type,
    Length,
    Access,
    /// Its marks say whether a row can be written.
    Writable,
    ReadOnly,
    Name(u8),
    Min,
    Max,
    Range,
    /// Something that is of no use here, though it may look like an address.
    Other,
}

const ADDRESS: &str = "addr adres indirizzo direccion endereco адрес 地址 位址 アドレス 주소";
const REGISTER: &str = "regist регистр 寄存器 レジスタ";

pub(in crate::import) fn hint(header: &str) -> Option<Hint> {
    let words = Words::of(header);
    let is_address = words.holds(ADDRESS) || words.has("adr add");
    let is_register = words.holds(REGISTER) || words.has("reg regs");
    let is_type = words.holds("typ tipo тип 类型 型 種別") || words.has("art kind");
    let (reads, writes) = (words.has("read lesen r readable lecture"), words.has("write schreiben w ecriture"));
    Some(match () {
        _ if words.each.len() > 7 => return None,
        _ if header.trim() == "#" || words.has("slave unit units ip einheit device geraet step schritt increment station") => Hint::Other,
        _ if words.has("fc fn functioncode funktionscode funktionscodes") || words.holds("功能码 функци") => Hint::FunctionCode,
        _ if words.holds("func funkt fonct") && (words.holds("cod modbus read write") || words.each.len() == 1) => Hint::FunctionCode,
        _ if words.is("readonly ro isreadonly nurlesen") => Hint::ReadOnly,
        _ if words.holds("access zugriff acces permis доступ 读写 访问 权限 属性 读/写 アクセス") || words.has("rw") => Hint::Access,
        _ if (reads && writes) || words.is("rorw ls le mode modus attribute attr") => Hint::Access,
        _ if is_address && (reads || writes) => Hint::Address(if reads { 4 } else { 3 }),
        _ if words.holds("writable writeable schreibbar settable editable 可写") || (writes && words.each.len() <= 2) => Hint::Writable,
        _ if words.has("table tabelle area bereich bank") => Hint::Table,
        _ if words.holds("datatyp datentyp datenformat 数据类型") => Hint::Type,
        _ if is_type && (is_register || is_address || words.holds("modbus object objekt memory")) => Hint::Table,
        _ if is_type || words.holds("format формат 格式") => Hint::Type,
        _ if words.holds("length laenge longueur longitud lunghezza groesse taille tamano anzahl quantit cantidad длина размер количество 长度 数量 个数 サイズ")
            || words.has("len size count qty width nb") || (words.has("nombre") && words.holds("registre mots octets"))
            || ((words.has("registers regs words word bytes bits") || words.holds("字节")) && !is_address) => Hint::Length,
        _ if words.holds("endadres endaddr 结束 конечн") => Hint::End,
        _ if words.has("end ende last fin stop to bis") && (is_address || is_register || words.each.len() == 1) => Hint::End,
        _ if words.has("min minimum minimal") || words.holds("мин 最小 下限 lowerlimit") => Hint::Min,
        _ if words.has("max maximum maximal") || words.holds("макс 最大 上限 upperlimit") => Hint::Max,
        _ if !is_address && (words.holds("range wertebereich plage диапазон 范围") || words.is("values limits")) => Hint::Range,
        _ if words.has("name bezeichnung designation registername benennung nom nome nombre") => Hint::Name(2),
        _ if words.holds("name имя наименование название 名称") => Hint::Name(2),
        // Of a hex and a decimal column side by side, the decimal one is less open to misreading.
        _ if is_address => Hint::Address(if is_hex(header) { 4 } else { 5 }),
        _ if words.holds("descri beschreibung paramet label variable signal bedeutung title text описание параметр 描述 说明") => Hint::Name(1),
        _ if words.holds("value wert valeur default scal factor faktor gain multipl divis decimals resolution") => Hint::Other,
        _ if is_register => Hint::Address(if is_hex(header) { 2 } else { 3 }),
        _ if words.is("offset dec dez decimal dezimal start from von") => Hint::Address(2),
        _ if words.is("hex hexadecimal") => Hint::Address(1),
        _ if reads || words.is("no nr n id index idx item bit pos 序号 编号") => Hint::Other,
        _ => return None,
    })
}

pub(in crate::import) fn is_hex(header: &str) -> bool {
    let words = Words::of(header);
    words.holds("hex 十六进制 16进制 16進") && !words.has("dec dez decimal")
        || header.contains("(h)")
        || header.contains("(H)")
}
