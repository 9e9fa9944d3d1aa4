/* Built as bcryptprimitives.dll and put beside mbspec.exe, which imports ProcessPrng from it. Wine 8 has none.
 *
 * It also makes Wine keep rules of Windows that it is lax about, each if its environment variable is set:
 *   STRICT_EOF    A file that was opened only to append cannot be given a new length.
 *   STRICT_PURGE  Clearing a port's input aborts the reads that are pending on it.
 *   PORT_IN_USE   Every COM port is denied, as one that is in use, and the system's messages are German.
 */
#include <string.h>
#include <wchar.h>
#include <windows.h>

#include <ntsecapi.h>
#include <winternl.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T length) { return RtlGenRandom(buffer, length); }

static BOOL may_write_anywhere(HANDLE file) {
    PUBLIC_OBJECT_BASIC_INFORMATION object;
    NTSTATUS status = NtQueryObject(file, ObjectBasicInformation, &object, sizeof object, NULL);
    return status != 0 || (object.GrantedAccess & FILE_WRITE_DATA) != 0;
}

static BOOL WINAPI set_file_information(HANDLE file, FILE_INFO_BY_HANDLE_CLASS kind, LPVOID value, DWORD size) {
    if (kind == FileEndOfFileInfo && !may_write_anywhere(file)) {
        SetLastError(ERROR_ACCESS_DENIED);
        return FALSE;
    }
    return SetFileInformationByHandle(file, kind, value, size);
}

static BOOL WINAPI purge_comm(HANDLE port, DWORD flags) {
    if (flags & PURGE_RXABORT) {
        CancelIoEx(port, NULL);
    }
    return PurgeComm(port, flags);
}

static HANDLE WINAPI create_file(LPCWSTR name, DWORD access, DWORD sharing, LPSECURITY_ATTRIBUTES security,
                                 DWORD creation, DWORD flags, HANDLE like) {
    if (wcsstr(name, L".\\COM") != NULL) {
        SetLastError(ERROR_ACCESS_DENIED);
        return INVALID_HANDLE_VALUE;
    }
    return CreateFileW(name, access, sharing, security, creation, flags, like);
}

static DWORD WINAPI format_message(DWORD flags, LPCVOID source, DWORD id, DWORD language, LPWSTR text, DWORD room,
                                   va_list *arguments) {
    if (id != ERROR_ACCESS_DENIED) {
        return FormatMessageW(flags, source, id, language, text, room, arguments);
    }
    return lstrlenW(lstrcpynW(text, L"Zugriff verweigert", room));
}

static const struct rule {
    const char *variable;
    const char *function;
    void (*replacement)(void);
} RULES[] = {
    {"STRICT_EOF", "SetFileInformationByHandle", (void (*)(void))set_file_information},
    {"STRICT_PURGE", "PurgeComm", (void (*)(void))purge_comm},
    {"PORT_IN_USE", "CreateFileW", (void (*)(void))create_file},
    {"PORT_IN_USE", "FormatMessageW", (void (*)(void))format_message},
};

/* Redirects the program's own calls, in its table of imports. Those made from here still reach Wine. */
static void enforce(const struct rule *rule) {
    char *image = (char *)GetModuleHandleW(NULL);
    const IMAGE_NT_HEADERS *headers = (IMAGE_NT_HEADERS *)(image + ((IMAGE_DOS_HEADER *)image)->e_lfanew);
    DWORD imports = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
    for (const IMAGE_IMPORT_DESCRIPTOR *library = (void *)(image + imports); library->Name != 0; library++) {
        const IMAGE_THUNK_DATA *names = (void *)(image + library->OriginalFirstThunk);
        IMAGE_THUNK_DATA *slots = (void *)(image + library->FirstThunk);
        for (size_t index = 0; names[index].u1.AddressOfData != 0; index++) {
            const IMAGE_IMPORT_BY_NAME *entry = (void *)(image + names[index].u1.AddressOfData);
            if (IMAGE_SNAP_BY_ORDINAL(names[index].u1.Ordinal) || strcmp((const char *)entry->Name, rule->function)) {
                continue;
            }
            DWORD protection;
            VirtualProtect(&slots[index], sizeof *slots, PAGE_READWRITE, &protection);
            slots[index].u1.Function = (ULONG_PTR)rule->replacement;
            VirtualProtect(&slots[index], sizeof *slots, protection, &protection);
        }
    }
}

BOOL WINAPI DllMain(HINSTANCE module, DWORD event, LPVOID reserved) {
    (void)module;
    (void)reserved;
    for (size_t index = 0; event == DLL_PROCESS_ATTACH && index < ARRAYSIZE(RULES); index++) {
        if (GetEnvironmentVariableA(RULES[index].variable, NULL, 0) != 0) {
            enforce(&RULES[index]);
        }
    }
    return TRUE;
}
