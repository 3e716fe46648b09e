/* The memory that libsodium maps for each password hash. */
#pragma once

/* From now on, asks the kernel for huge pages for the calling thread's hashes. */
void hash_memory_use_huge_pages(void);
