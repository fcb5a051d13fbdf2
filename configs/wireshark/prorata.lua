-- A Wireshark dissector for prorata's shim and option carriers.
--
--   tshark -X lua_script:prorata.lua -r FILE -Y 'prorata.count > 2'
--
-- To load it every time, copy it into Wireshark's personal Lua plugins folder.

local prorata = Proto("prorata", "prorata carrier")

local STAMP_LENGTH = 10
local STAMP_VERSION = 1
local SHIM_LENGTH = STAMP_LENGTH + 2 -- the packet's own EtherType follows the stamp
local OPTION_LENGTH = 2 + STAMP_LENGTH -- its type and length come first
local HAS_LABEL = 0x01
local COUNT_UNIT = 65536 -- the count is 16.16 fixed point
local IPV4_HEADER_LENGTH = 20

local fields = {
    carrier = ProtoField.string("prorata.carrier", "Carrier"),
    version = ProtoField.uint8("prorata.version", "Version"),
    labelled = ProtoField.bool("prorata.labelled", "Has a label", 8, nil, HAS_LABEL),
    count = ProtoField.double("prorata.count", "Virtual count"),
    label = ProtoField.float("prorata.label", "SURF label"),
    type = ProtoField.uint16("prorata.type", "EtherType", base.HEX),
}
prorata.fields = fields

local truncated = ProtoExpert.new("prorata.truncated", "The shim is cut short", expert.group.MALFORMED, expert.severity.ERROR)
local unknown_version = ProtoExpert.new("prorata.unknown_version", "Unknown version", expert.group.UNDECODED, expert.severity.WARN)
prorata.experts = { truncated, unknown_version }

prorata.prefs.ethertype = Pref.string("The shim's EtherType", "0x88B5", "The carrier's ethertype setting")
prorata.prefs.ipv4_option = Pref.string("The IPv4 option's type", "222", "The carrier's ipv4 setting")
prorata.prefs.ipv6_option = Pref.string("The IPv6 option's type", "0x3E", "The carrier's ipv6 setting")

-- add_stamp shows a stamp. It returns the new subtree, or nil if the version is unknown.
local function add_stamp(tree, carrier, whole, stamp)
    local subtree = tree:add(prorata, whole, "prorata " .. carrier)
    subtree:add(fields.carrier, carrier):set_generated()
    subtree:add(fields.version, stamp:range(0, 1))
    if stamp:range(0, 1):uint() ~= STAMP_VERSION then
        subtree:add_proto_expert_info(unknown_version)
        return nil
    end

    local flags, count = stamp:range(1, 1), stamp:range(2, 4)
    subtree:add(fields.labelled, flags)
    subtree:add(fields.count, count, count:uint() / COUNT_UNIT)
    subtree:append_text(string.format(", count %.5g", count:uint() / COUNT_UNIT))
    if flags:bitfield(7, 1) == 1 then
        subtree:add(fields.label, stamp:range(6, 4))
    end
    return subtree
end

-- The shim has an EtherType of its own, and hands what follows to the dissector of IP.

local ethertypes = DissectorTable.get("ethertype")

function prorata.dissector(tvb, pinfo, tree)
    pinfo.cols.protocol = "prorata"
    if tvb:len() < SHIM_LENGTH then
        tree:add(prorata, tvb()):add_proto_expert_info(truncated)
        return tvb:len()
    end
    local subtree = add_stamp(tree, "shim", tvb(0, SHIM_LENGTH), tvb(0, STAMP_LENGTH))
    if subtree then
        local inner_type = tvb(STAMP_LENGTH, 2)
        subtree:add(fields.type, inner_type)
        if tvb:len() > SHIM_LENGTH then
            ethertypes:try(inner_type:uint(), tvb(SHIM_LENGTH):tvb(), pinfo, tree)
        end
    end
    return tvb:len()
end

local shim_type, ipv4_type, ipv6_type

local function preference(name, most)
    local value = tonumber(prorata.prefs[name])
    if value and value >= 0 and value <= most and value % 1 == 0 then
        return value
    end
    report_failure(string.format("prorata.%s is %q: give a number from 0 to %d", name, prorata.prefs[name], most))
end

local function apply_preferences()
    if shim_type then
        ethertypes:remove(shim_type, prorata)
    end
    shim_type = preference("ethertype", 0xFFFF)
    ipv4_type = preference("ipv4_option", 0xFF)
    ipv6_type = preference("ipv6_option", 0xFF)
    if shim_type then
        ethertypes:add(shim_type, prorata)
    end
end
prorata.prefs_changed = apply_preferences
apply_preferences()

-- Wireshark reads past an unknown IP option by itself, so the option is added afterwards,
-- by a post-dissector. The carrier is always a packet's first option.

local option = Proto("prorata_option", "prorata option carrier")
local ipv4_header_length = Field.new("ip.hdr_len")
local hop_by_hop_next_header = Field.new("ipv6.hopopts.nxt")

-- add_option shows the option that starts some bytes after a field, if it is the carrier.
-- IPv4 counts an option's type and length in its length, and IPv6 counts padding instead.
local function add_option(tvb, tree, field, distance, option_type)
    local offset = field.offset + distance
    if field.source ~= tvb or offset + OPTION_LENGTH > tvb:len() then
        return
    end
    local whole = tvb(offset, OPTION_LENGTH)
    if whole:range(0, 1):uint() == option_type and whole:range(1, 1):uint() >= OPTION_LENGTH then
        add_stamp(tree, "option", whole, whole:range(2, STAMP_LENGTH))
    end
end

function option.dissector(tvb, _, tree)
    for _, field in ipairs({ ipv4_header_length() }) do
        if field.value >= IPV4_HEADER_LENGTH + OPTION_LENGTH then
            add_option(tvb, tree, field, IPV4_HEADER_LENGTH, ipv4_type)
        end
    end
    for _, field in ipairs({ hop_by_hop_next_header() }) do
        add_option(tvb, tree, field, 2, ipv6_type)
    end
end
register_postdissector(option)
