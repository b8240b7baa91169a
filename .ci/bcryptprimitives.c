// Go's runtime needs ProcessPrng from a DLL that Wine 8 does not have.
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) {
	while (size > 0) {
		ULONG n = size < MAXLONG ? (ULONG)size : MAXLONG;
		if (!RtlGenRandom(data, n)) {
			return FALSE;
		}
		data += n;
		size -= n;
	}
	return TRUE;
}
